"""Units in headers, such as 'old (ms)' or 'peak_mb', and what is done where the units of rewards differ."""

import re
from collections.abc import Sequence
from itertools import pairwise

from bai_gym.data import words
from bai_gym.data.notes import Notes, listing
from bai_gym.support.units import SECONDS, convert, time_unit

_ENDING = re.compile(r"(?P<stem>.*?)(?:[(\[](?P<bracketed>[^(\[]*)[)\]]|[ .-](?P<last>[^ .(\[-]+))")
_SETTING = re.compile(r"(^|[ =-])[\d.]+ ?[^\W\d]+$")  # as in 'timeout_10_ms', which names an arm
_RATE = re.compile(r"[^\W\d]+ ?(?:/| per ) ?([^\W\d]+)")
_BRACKETED = re.compile(r"[(\[]([^\d()\[\]]+)[)\]]")
_FAR_APART = 20  # a minute is 60 seconds, and the arms may differ besides


def split_unit(header: str) -> tuple[str, str]:
    """A header's key without its ending, and the unit that the ending may be: 'Peak (MB)' gives 'peak' and 'mb'."""
    name = words.key(re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", header))
    found = _ENDING.fullmatch(name)
    if not found or _SETTING.search(name):
        return name, ""
    ending = (found["bracketed"] or found["last"] or "").strip().removeprefix("in ").removesuffix("/op")
    ending = "%" if ending in ("pct", "percent") else ending
    is_rate = (rate := _RATE.fullmatch(ending)) and time_unit(rate[1])
    if found["stem"].endswith(" per"):
        return found["stem"], f"per {time_unit(ending)}" if time_unit(ending) else ""
    return found["stem"].strip(), time_unit(ending) or (ending if is_rate or ending in words.OTHER_UNITS else "")


def header_units(headers: Sequence[str]) -> list[str]:
    """The unit of each header, or "".

    An ending such as 's' or 'gb' may be a model's size or a country. It counts only beside a header that surely has a
    unit, or where seconds stand beside microseconds or minutes.
    """
    units = [split_unit(header)[1] for header in headers]
    is_sure = any(
        unit and (unit not in words.DOUBTFUL_UNITS or words.header_unit(header)) and not header.endswith("(S)")
        for header, unit in zip(headers, units, strict=True)
    )
    return units if is_sure or set(units) in ({"s", "us"}, {"s", "min"}) else [""] * len(units)


def common_unit(titles: Sequence[str], units: Sequence[str], notes: Notes, in_cells: bool = False) -> list[float]:
    """The factors that bring arms with these units to one.

    Times are converted to the smallest of their units. Other units cannot be, since a kilobyte or a currency has no
    one value. If those differ, they are refused where they stand ``in_cells``, and get a caution where they only end
    a header, as in 'show_usd'. An arm with no unit beside one that has a unit gets a caution too.
    """
    known = list(dict.fromkeys(filter(None, units)))
    if len(known) > 1 and not SECONDS.keys() >= set(known):
        if not in_cells:
            caution_of_units(titles, units, notes)
            return [1.0] * len(units)
        differing = listing([titles[units.index(unit)] for unit in known])
        raise ValueError(f"{differing} differ in their units ({listing(known)}); write all the rewards in one unit")
    if known and not all(units):
        caution_of_units(titles, units, notes)
    if len(known) < 2:
        return [1.0] * len(units)
    smallest = notes.reward_unit = min(known, key=SECONDS.__getitem__)
    notes.warn(f"Converted {listing(titles, 4)} to one unit, by their headers.", "converted-units")
    return [convert(1.0, unit or smallest, smallest) for unit in units]


def caution_of_units(titles: Sequence[str], units: Sequence[str], notes: Notes) -> None:
    """Give a caution if the rewards under these titles differ in their units."""
    if len(examples := dict(zip(units, titles, strict=True))) > 1:
        shown = listing([unit or "none" for unit in examples])
        notes.caution(
            f"{listing(list(examples.values()))} seem to differ in their units ({shown}), but their numbers were "
            "taken as they stand. Write all the rewards in one unit, and label them alike.",
            "mixed-units",
        )


def check_scales(titles: Sequence[str], means: Sequence[float], notes: Notes) -> None:
    """Give a caution if the least and the greatest mean lie far apart, and their titles seem to name other units.

    This catches units that stand inside a title, as in 'latency_ms_old', or that no list has. The latter are known by
    brackets that differ only in a prefix, as '(W)' and '(mW)' or '(КБ)' and '(МБ)' do.
    """
    arms = sorted((abs(mean), title) for mean, title in zip(means, titles, strict=True) if abs(mean) > 0)
    is_told = any(finding.kind in ("mixed-units", "converted-units") for finding in notes.findings)
    if is_told or not arms or arms[-1][0] < _FAR_APART * arms[0][0]:
        return
    ends = [arms[0][1], arms[-1][1]]
    named = [_units_among_words(title) for title in ends]
    first, second = bracketed = ["".join(_BRACKETED.findall(words.key(title))[-1:]) for title in ends]
    if all(named) and not set(named) <= words.DOUBTFUL_UNITS:
        caution_of_units(ends, named, notes)
    elif first and second and (first.endswith(second) or second.endswith(first) or first[1:] == second[1:] != ""):
        caution_of_units(ends, bracketed, notes)


def _units_among_words(title: str) -> str:
    """The units that a title names, without those of a setting such as '10 ms'."""
    found = [word for before, word in pairwise(["", *words.tokens(title)]) if not before.isdecimal()]
    return " ".join(time_unit(word) or word for word in found if time_unit(word) or word in words.OTHER_UNITS)
