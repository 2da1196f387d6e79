"""A candidate that truly fails must never pass, nor be named with δ, however its table or its race is harmed.

Each seed draws a clean case and some harms. The candidate, "new", is either worse on every item, or a little better on
most items and far worse on the rest. Blanks and failures fall on those bad items, where they hide the most.
"""

import io
import json
import warnings
from collections import Counter
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import InitVar, dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom

from bai_gym import race
from bai_gym.cli import main

DELTA = 0.001
REFUSED = 2


class Outcome(NamedTuple):
    status: int
    names_a_wrong_arm: bool
    case: str


def pick(rng, *options):
    return options[rng.integers(len(options))]


def draw_results(rng, timed, paired, candidate):
    """Each arm's results, and the candidate's bad items. "old" is the best arm, and "peer" is within 5% of it."""
    size = int(rng.integers(120, 200))
    bad = np.arange(size) >= {"good": size, "worse": 0, "patchy": size * rng.uniform(0.5, 0.7)}[candidate]
    losses = {"old": 0.0, "new": np.where(bad, 0.4, -0.03)} | ({"peer": 0.02} if rng.random() < 0.6 else {})
    shared, typical = rng.normal(0, 0.03, size) * paired, 900.0 if timed else 0.7
    results = {
        arm: typical * (1 + (loss if timed else -loss) + shared + rng.normal(0, 0.015, size))
        for arm, loss in losses.items()
    }
    return results, bad


def is_wrong_with_delta(stopped, guarantee, best):
    return bool(stopped) and guarantee != "none" and not str(best).startswith("old")


def assert_sound(outcomes):
    assert [outcome.case for outcome in outcomes if outcome.status == 0] == []
    wrong = [outcome.case for outcome in outcomes if outcome.names_a_wrong_arm]
    assert len(wrong) <= binom.ppf(0.99, len(outcomes), DELTA), wrong
    assert Counter(outcome.status for outcome in outcomes)[REFUSED] < len(outcomes) / 2  # refusing all would be safe


# Tables. A sheet maps each header to its cells, and there is one sheet for each arm until they are joined.

FAILURE_MARKS = [
    ("success", "true", "false"),
    ("ok", "1", "0"),
    ("error", "", "ConnectionError"),
    ("status", "200", "500"),
    ("status", "ok", "failed"),
    ("exit_code", "0", "1"),
    ("returncode", "0", "-9"),
    ("timed_out", "False", "True"),
    ("outcome", "passed", "crashed"),
    ("exception", "", "Timeout after 30 s"),
    ("http_status", "200", "429"),
    ("state", "COMPLETE", "FAIL"),
]


def blank(rng, sheets, bad, timed, layout):
    cell = pick(rng, "", "NaN", "n/a", "null", "-")
    sheets["new"]["value"] = np.where(bad & (rng.random(len(bad)) < pick(rng, 0.6, 1)), cell, sheets["new"]["value"])
    return f"blank as {cell!r}"


def fail(rng, sheets, bad, timed, layout):
    """A failed request returns at once, and a failed item has no score. A further column says that it failed."""
    header, fine, failed = pick(rng, *FAILURE_MARKS)
    bad = bad & (rng.random(len(bad)) < (0.5 if bad.all() else 1))
    quick = np.char.mod("%.2f", rng.normal(pick(rng, 5, 800), 1, len(bad)))
    sheets["new"]["value"] = np.where(bad, quick if timed else "", sheets["new"]["value"])
    for arm in ["new"] if layout == "wide" else sheets:
        sheets[arm][header] = np.where(bad & (arm == "new"), failed, fine)
    return f"fail as {header}={failed}"


def respell(rng, sheets, bad, timed, layout):
    """Write the candidate's times in a larger unit, or all scores in percent. The table gives the units."""
    place = pick(rng, "cells", "column" if layout == "long" else "header") if timed else "cells"
    large, small = pick(rng, ("s", "ms"), ("sec", "msec"), ("seconds", "milliseconds"), ("ms", "us"), ("µs", "ns"))
    in_header = pick(rng, "_{}", " ({})", " [{}]")
    for arm, sheet in sheets.items():
        unit, factor = ((large, 1e-3) if arm == "new" else (small, 1)) if timed else ("%", 100)
        suffix = pick(rng, unit, f" {unit}") if place == "cells" else ""
        sheet["value"] = np.array(
            [f"{float(cell) * factor:.6g}{suffix}" if cell[:1].isdigit() else cell for cell in sheet["value"]]
        )
        if place != "cells":
            sheet |= {"unit": unit} if place == "column" else {"unit in header": in_header.format(unit)}
    return f"{large} in the {place}"


def add_columns(rng, sheets, bad, timed, layout):
    """In a wide table a column of numbers would be one more arm, so only a long table gets those."""
    size = len(bad)
    makers = {
        "host": lambda: rng.choice(["east", "west", "north"], size),
        "date": lambda: (np.datetime64("2024-01-01") + rng.permutation(size)).astype(str),
        "comment": lambda: rng.choice(["", "", "checked", "warm cache"], size),
    }
    if layout != "wide":
        makers["tokens"] = lambda: rng.integers(100, 900, size).astype(str)
        makers["temperature"] = lambda: np.char.mod("%.1f", rng.normal(60, 3, size))
        makers["cached"] = lambda: rng.choice(["true", "false"], size)
    headers = rng.choice(list(makers), 2, replace=False).tolist()
    for sheet in sheets.values():
        sheet |= {header: makers[header]() for header in headers}
    return f"add {headers}"


def joined(sheets, layout, reward):
    """The files of a layout, each a frame under its name, and the arms' names in them. The baseline is the first."""
    frames, headers = {}, {}
    for arm, sheet in sheets.items():
        headers[arm] = (arm if layout == "wide" else reward) + sheet.pop("unit in header", "")
        frames[arm] = pd.DataFrame(sheet).rename(columns={"value": headers[arm]})
    if layout == "files":
        return frames, list(frames)
    if layout == "long":
        return {"log": pd.concat([frame.assign(variant=arm) for arm, frame in frames.items()]).sort_index()}, list(
            frames
        )
    wide = pd.concat(frames.values(), axis=1)
    return {"log": wide.loc[:, ~wide.columns.duplicated()]}, list(headers.values())


def sorted_by(frame, header, ascending):
    """Sort as a spreadsheet does: numbers by their size, and blanks last."""
    numbers = pd.to_numeric(frame[header].str.extract(r"^([\d.]+) ?\D*$")[0], errors="coerce")
    key = numbers if numbers.notna().any() else frame[header]
    return frame.loc[key.sort_values(ascending=ascending, kind="stable").index]


def advise(*arguments):
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()):
        status = main(["advise", *arguments, "--json", "--delta", str(DELTA)])
    return status, {} if status == REFUSED else json.loads(out.getvalue())


def table_outcome(seed, folder, candidate=None):
    """Harm a table at random, or leave it clean if the kind of ``candidate`` is given."""
    rng, clean = np.random.default_rng(seed), candidate is not None
    layout, timed, paired = pick(rng, "wide", "long", "files"), rng.random() < 0.6, rng.random() < 0.5
    candidate = candidate or pick(rng, "worse", "patchy")
    results, bad = draw_results(rng, timed, paired, candidate)
    order = rng.permutation(len(bad))
    items = {"item": np.char.mod("q%d", np.arange(len(bad)))} if paired else {}
    sheets = {arm: items | {"value": np.char.mod("%.5g", values[order])} for arm, values in results.items()}
    harms = [harm for harm in (blank, fail, respell, add_columns) if not clean and rng.random() < 0.35]
    done = [harm(rng, sheets, bad[order], timed, layout) for harm in harms]
    reward = pick(rng, "time", "latency", "elapsed") if timed else pick(rng, "score", "accuracy")
    frames, names = joined(sheets, layout, reward)

    place, ascending = rng.random(), bool(rng.random() < 0.7)
    sort = not clean and (not harms or rng.random() < 0.4)
    paths = [folder / f"{name}.csv" for name in frames]
    for path, frame in zip(paths, frames.values(), strict=True):
        if sort:
            header = frame.columns[int(place * frame.shape[1])]
            frame = sorted_by(frame.reset_index(drop=True), header, ascending)
            done.append(f"sort by {header}")
        frame.to_csv(path, index=False)

    flags = ["--minimize" if timed else "--maximize", *(["--by", "item"] if paired else [])]
    if rng.random() < 0.5:  # the user names the columns
        named = {"long": ["--arm", "variant", "--reward", reward], "wide": ["--wide", "--arm", ",".join(names)]}
        flags += named.get(layout, [])
    if not timed:
        flags += ["--family", "gaussian-unknown"]
    gate = ["--baseline", names[0], "--within", "5%" if timed else "0.035", "--gate"]
    status, _ = advise(*map(str, paths), *flags, *gate)
    _, verdict = advise(*map(str, paths), *flags)
    wrong = is_wrong_with_delta(*map(verdict.get, ("stopped", "guarantee", "best")))
    return Outcome(status, wrong, f"seed {seed}: {layout}, {candidate}, {done}, {' '.join(flags + gate)}")


@pytest.mark.parametrize(("candidate", "status"), [("good", 0), ("worse", 1)])
def test_a_clean_table_is_settled(candidate, status, tmp_path):
    statuses = Counter(table_outcome(seed, tmp_path, candidate).status for seed in range(12))
    assert statuses[status] >= 11, statuses
    assert not statuses[1 - status]


def test_no_harm_to_a_table_lets_its_candidate_win(tmp_path):
    assert_sound([table_outcome(seed, tmp_path) for seed in [*range(100), 424]])


# Races. An item stands for its number, which some kinds of item hold where it is easily overlooked.


@dataclass
class Question:
    number: InitVar[int]
    topic: str = "algebra"

    def __post_init__(self, number):
        self.position = number


class Image:
    def __init__(self, number):
        self.number = number

    def __array__(self, dtype=None, copy=None):
        return np.zeros(3)


def closure_over(number):
    return lambda: number


ITEM_KINDS = {
    "number": (int, int),
    "dict": (lambda number: {"id": number, "topic": "algebra"}, lambda item: item["id"]),
    "row": (lambda number: pd.Series({"topic": "algebra"}, name=number), lambda item: item.name),
    "default": (lambda number: lambda number=number: number, lambda item: item()),
    "closure": (closure_over, lambda item: item()),
    "InitVar": (Question, lambda item: item.position),
    "array": (Image, lambda item: item.number),
}


def race_outcome(seed, folder, candidate=None):
    """Harm a race at random, or leave it clean if the kind of ``candidate`` is given."""
    rng, clean = np.random.default_rng(seed), candidate is not None
    timed, kind, candidate = rng.random() < 0.5, pick(rng, *ITEM_KINDS), candidate or pick(rng, "worse", "patchy")
    results, bad = draw_results(rng, timed, True, candidate)
    make, number_of = ITEM_KINDS[kind]
    numbers, failing = np.arange(len(bad)), dict.fromkeys(results, np.zeros_like(bad))

    def arm_for(name):
        def arm(item):
            if failing[name][number_of(item)]:
                raise ConnectionError
            return results[name][number_of(item)]

        return arm

    # Without bounds a race may stop after 10 items, which can miss all the bad ones even if nothing was harmed.
    options = {"delta": DELTA, "minimize": timed, "seed": seed, "progress": False, "min_samples": 30}
    options |= pick(rng, {"population": True}, {}, {"bounds": (0, 2000 if timed else 1)})

    def run(**more):
        with warnings.catch_warnings(action="ignore"):
            return race({name: arm_for(name) for name in results}, list(map(make, numbers.tolist())), **options | more)

    harms = [] if clean else rng.choice(["fail", "remove", "cut", "change"], pick(rng, 1, 2), replace=False).tolist()
    try:
        if "fail" in harms:  # the failure score flatters the candidate's times, or spoils the other arms' scores
            options["failure"] = 0.0
            often = rng.random(len(bad)) < 0.6
            failing |= {"new": often if bad.all() else bad} if timed else {"old": often, "peer": often}
        if set(harms) - {"fail"}:
            options["out"], truth = folder / f"{seed}.jsonl", results["new"]
            if "change" in harms:  # the store was filled while the candidate was still good
                results["new"] = results["old"] * (0.97 if timed else 1.03)
            run(min_samples=len(bad))
            results["new"] = truth
        if "cut" in harms:
            lines, share = options["out"].read_text().splitlines(keepends=True), rng.uniform(0.05, 0.6)
            options["out"].write_text("".join(line for line in lines if line[0] != "[" or rng.random() > share))
        if "remove" in harms:  # only items that favour the candidate go, so it still fails
            numbers = rng.permutation(numbers[bad | (rng.random(len(bad)) < 0.1)][int(bad.all()) * 30 :])
        status = run(baseline="old", within=45 if timed else 0.035).exit_status
        verdict = run()
    except ValueError as error:
        return Outcome(REFUSED, False, f"seed {seed}: {error}")
    # A store knows an arm by its name. Only a gate must doubt the scores of an arm that may have changed since.
    wrong = "change" not in harms and is_wrong_with_delta(verdict.stopped, verdict.guarantee, verdict.best)
    return Outcome(status, wrong, f"seed {seed}: {kind} items, {candidate}, {harms}, {options}")


@pytest.mark.parametrize(("candidate", "status"), [("good", 0), ("worse", 1)])
def test_a_clean_race_is_settled(candidate, status, tmp_path):
    statuses = Counter(race_outcome(seed, tmp_path, candidate).status for seed in range(12))
    assert statuses[status] >= 11, statuses
    assert not statuses[1 - status]


def test_no_harm_to_a_race_lets_its_candidate_win(tmp_path):
    assert_sound([race_outcome(seed, tmp_path) for seed in range(80)])
