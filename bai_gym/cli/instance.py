"""The flags that describe an instance, and the environment that they make."""

import argparse
import re
import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from bai_gym.cli.data_options import add_data_options, given_data_options, read_data
from bai_gym.cli.linear import FORMAT_FLAGS, add_linear_option, with_features
from bai_gym.support import units
from bai_gym.support.findings import Finding, Level
from bai_gym.support.names import FAMILY_NAMES, QUESTION_KEYWORDS, STOPPING_RULES
from bai_gym.support.text import printable
from bai_gym.support.warning_classes import TieWarning

if TYPE_CHECKING:
    from bai_gym.data import Table
    from bai_gym.env import BAIEnv


def numbers(text: str) -> list[float]:
    """One number, or several with commas between them."""
    try:
        return [float(part) for part in text.strip("[], ").split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number") from None


def amount(text: str) -> float | str:
    """A number; or, still as text, a time such as 2ms or a percentage, which ``asked_in`` reads."""
    try:
        return float(text)
    except ValueError:
        if text.strip().endswith("%") or units.parse_time(text):
            return text
    raise argparse.ArgumentTypeError(f"{text!r} is not a number, a time such as 2ms, or a percentage")


def asked_in(args: argparse.Namespace, unit: str | None = None) -> dict[str, Any]:
    """``epsilon`` and the keywords of the question. Times are turned into the ``unit`` of the rewards."""
    asked = {key: value for key in ("epsilon", *QUESTION_KEYWORDS) if (value := getattr(args, key, None)) is not None}
    for key in "epsilon", "above", "margin", "within":
        if not isinstance(text := asked.get(key), str):
            continue
        if (time := units.parse_time(text)) and unit:
            asked[key] = units.convert(*time, unit)
        elif time:
            raise ValueError(
                f"--{key} {printable(text)} is a time, but no unit of time is known for the rewards; "
                "give a plain number on their scale"
            )
        elif key in ("epsilon", "above"):
            raise ValueError(f"--{key} takes a number or a time; only --margin and --within take a percentage")
    return asked


def flat(groups: list[list[float]]) -> list[float]:
    """The numbers of a flag, however they were separated."""
    return [number for group in groups for number in group]


def add_model_options(parser: argparse.ArgumentParser, delta: float | None) -> None:
    """The family and the goal; ``--delta`` too unless its default is None."""
    add = parser.add_argument_group("the model and the goal").add_argument
    add(
        "--family",
        choices=FAMILY_NAMES,
        metavar="NAME",
        help=f"{', '.join(FAMILY_NAMES)} (default: gaussian for means; guessed for a file)",
    )
    add("--sigma", type=numbers, nargs="+", metavar="S", help="Gaussian standard deviation: one, or one an arm")
    add("--bounds", type=numbers, nargs="+", metavar="END", help="least and greatest possible reward, for bounded")
    if delta is not None:
        add("--delta", type=float, default=delta, help="error probability (default: %(default)s)")
    add("--epsilon", type=amount, default=0.0, help="an answer this close counts as right, such as 0.01 or 2ms")
    add("--minimize", action="store_true", help="look for the smallest mean")
    add("--top", type=int, metavar="K", help="find the best K arms")
    add("--above", type=amount, metavar="LEVEL", help="find the arms above this level; with --minimize, below it")
    add_baseline_options(add)


def add_baseline_options(add: Callable[..., Any]) -> None:
    """``--baseline`` and its margins. ``add`` adds one flag to a group."""
    add("--baseline", metavar="ARM", help="find the arms that beat this one: a name, or a position from 0")
    add("--margin", type=amount, metavar="M", help="the lead that an arm needs, such as 0.01, 2ms or 5%% (default: 0)")
    add("--within", type=amount, metavar="M", help="in place of --margin: pass the arms that are at most M worse")


def add_costs_option(add: Callable[..., Any]) -> None:
    """``--costs``, which ``costs_in`` reads. ``add`` adds one flag to a group."""
    words = "what a call of each arm costs; with --within and no --baseline, find the cheapest arm so close to the best"
    add("--costs", nargs="+", action="extend", metavar="ARM=COST", help=words)


def costs_in(args: argparse.Namespace, names: Sequence[str]) -> dict[str, float] | None:
    """The costs by the arms' names, or None. A name may hold '=', and commas may join several costs."""
    if not getattr(args, "costs", None):
        return None
    costs: dict[str, float] = {}
    for text in args.costs:
        is_one = text.rpartition("=")[0] in names
        for part in [text] if is_one else re.findall(r"[\s,]*(.*?=[^=,]*(?=,|$)|[^,].*)", text):
            name, equals, cost = part.rpartition("=")
            if name in costs:
                raise ValueError(f"the cost of '{printable(name)}' is given twice")
            try:
                costs[name] = float(cost if equals else "")
            except ValueError:
                raise ValueError(f"--costs takes ARM=COST, as in small=1 large=2.8; got '{printable(part)}'") from None
    return costs


def add_stopping_options(parser: argparse.ArgumentParser) -> None:
    """When an episode ends."""
    add = parser.add_argument_group("stopping").add_argument
    add("--stopping", choices=STOPPING_RULES, default="heuristic", help="the stopping rule (default: %(default)s)")
    add("--max-samples", type=float, metavar="N", help="truncate a run here (default: 10,000,000)")
    add("--budget", type=float, metavar="N", help="end each run after N pulls, and rank agents by their errors")


def add_instance_options(parser: argparse.ArgumentParser) -> None:
    """``--means`` or ``--data``, with the model."""
    add = parser.add_argument_group("the arms").add_mutually_exclusive_group().add_argument
    add("--means", type=numbers, nargs="+", metavar="MEAN", help="the true means (default: 10 8 7 6.5)")
    add("--data", nargs="+", metavar="FILE", help="rewards to resample: CSV, JSON, xlsx or Parquet; or a file an arm")
    add_linear_option(parser)
    add_model_options(parser, delta=0.001)
    add_data_options(parser)


def model_findings(args: argparse.Namespace, table: "Table | None" = None) -> tuple[dict[str, Any], list[Finding]]:
    """The model's keywords, and the table's findings followed by notes on the family and the goal."""
    from bai_gym.live.racing.costs import paired_problem

    implied = "bounded" if args.bounds else "gaussian" if args.sigma or table is None else None
    family = args.family or implied or table.family  # type: ignore[union-attr]
    if table and table.unit and family == "bernoulli":
        family = "bounded"  # a unit's mean of rewards of 0 or 1 lies between them
    model = {"family": family, "minimize": args.minimize, **asked_in(args, getattr(table, "reward_unit", None))}
    if args.sigma:
        model["sigma"] = sigmas[0] if len(sigmas := flat(args.sigma)) == 1 else sigmas
    if args.bounds or (family == "bounded" and table and table.bounds):
        model["bounds"] = tuple(flat(args.bounds)) if args.bounds else table and table.bounds
    if table is None:
        return model, []
    if family == "gaussian" and not args.sigma:
        raise ValueError("--family gaussian needs the known --sigma; to measure it, use --family gaussian-unknown")
    if table.shape in ("summary", "totals") and family not in ("gaussian", "gaussian-unknown"):
        raise ValueError(
            f"the family {family} needs the rewards themselves, which a summary lacks; use gaussian-unknown"
        )
    if table.shape == "totals" and family == "gaussian":
        raise ValueError("with --per, the variance is measured between the rows; leave out --sigma and --family")
    reason = "as asked" if args.family or implied else f"{table.family_reason}; --family overrides"
    span = " on [{:g}, {:g}]".format(*model["bounds"]) if len(model.get("bounds", ())) == 2 else ""
    if (costs := costs_in(args, list(table.arms))) is not None:
        model["costs"] = costs
    question = paired_problem(list(table.arms), **model)._question if len(table.arms) > 1 else None
    findings = [*table.findings, Finding("family", Level.NOTE, f"Family: {family}{span} ({reason})")]
    findings += _minimized_gain(args, table)
    if question is None:
        return model, findings
    findings.append(Finding("goal", Level.NOTE, f"Goal: {question.goal}"))
    if table.timed and not (args.minimize or getattr(args, "maximize", False)) and question.level is None:
        text = "Warning: these are a benchmark's times, so the slowest wins. Pass --minimize for the fastest."
        findings.append(Finding("slowest-wins", Level.NOTE, text, prominent=True))
    return model, findings


def _minimized_gain(args: argparse.Namespace, table: "Table") -> list[Finding]:
    """A caution if the reader chose a column such as 'success', although the user asks for the smallest mean."""
    from bai_gym.data import words

    if not args.minimize or args.reward or table.shape != "long" or words.stem(table.reward_name) not in words.GAIN:
        return []
    text = (
        f"The rewards were taken from '{printable(table.reward_name)}', of which more is usually better, but "
        "--minimize looks for the least. Name the column that you mean with --reward."
    )
    return [Finding("guessed-reward", Level.CAUTION, text)]


def is_guessed(args: argparse.Namespace, table: "Table") -> bool:
    """Whether the family or the bounds that ``model_findings`` gives rest on the values seen so far."""
    stated = args.bounds or args.sigma or args.family not in (None, "bounded")
    return table.family_guessed and not stated


def instance_of(args: argparse.Namespace) -> tuple[dict[str, Any], list[str]]:
    """The keywords of ``BAIEnv`` that describe the arms and the model, and notes on the files."""
    keywords, notes = _arms_and_model(args)
    keywords, on_features = with_features(args, keywords)
    return keywords, notes + on_features


def _arms_and_model(args: argparse.Namespace) -> tuple[dict[str, Any], list[str]]:
    if args.data is None:
        if given := [flag for flag in given_data_options(args) if not (args.linear and flag[2:] in FORMAT_FLAGS)]:
            raise ValueError(f"{given[0]} needs --data FILE")
        if args.means is None and (args.family in ("bernoulli", "bounded") or args.bounds):
            raise ValueError("this family needs --means or --data: the default means, 10 8 7 6.5, do not suit it")
        return {"means": args.means and flat(args.means), **model_findings(args)[0]}, []
    from bai_gym.data.notes import Notes
    from bai_gym.data.reader import simulated

    table = read_data(args.data, args)
    if len(table.arms) < 2:
        raise ValueError(
            f"{printable(args.data[0])} holds fewer than two arms; --arm names the column that tells them apart"
        )
    model, findings = model_findings(args, table)
    arms, said = simulated(table.arms)
    found = Notes(findings)
    return {"arms": arms, **model}, [*found.lines, *said, *(f"Caution: {caution}" for caution in found.cautions)]


def env_of(args: argparse.Namespace, **keywords: Any) -> "BAIEnv":
    """An environment with the flags' stopping rule. Runs that could not end are refused unless a cap is given."""
    from bai_gym.env import BAIEnv
    from bai_gym.evidence.problem import tie_in

    limits = {key: getattr(args, key) for key in ("max_samples", "budget") if getattr(args, key) is not None}
    if limits:
        return BAIEnv(**keywords, stopping=args.stopping, **limits)
    with warnings.catch_warnings(action="ignore", category=TieWarning):
        env = BAIEnv(**keywords, stopping=args.stopping)
    if args.stopping == "never":
        raise ValueError("--stopping never needs --max-samples")
    if env.true_means is not None and (tie := tie_in(env.problem, env.true_means)):
        raise ValueError(f"{tie} (--epsilon), or cap the runs (--max-samples)")
    return env
