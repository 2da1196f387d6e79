"""The plain form, for a user's own harness: a JSON object of names and costs, or lines such as 'parse 1.2 ms'."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

from bai_gym.adapters.adapter import Adapter, Measure, Result
from bai_gym.adapters.units import parse_unit
from bai_gym.support.text import quote

# A number is matched loosely, so that '1,200' is refused and not passed over.
_NUMBER = r"[-+−]?(?:\.?\d[\d.,'_\u00a0\u202f]*(?:[eE][-+]?\d+)?|(?i:nan|inf(?:inity)?)\b)"
_COST = re.compile(rf"({_NUMBER}) ?([^\W\d][\w/-]*)?")
_LINE = re.compile(rf"(?:(.*[^ :=])([ :=]+))?{_COST.pattern}")
_REMARK = re.compile(r" ?(?:±|\+/?-) ?\d.*| \([^()]*\)$")
_SPACES = re.compile(r"\s{2,}|\t|(?<!\d)\s|\s(?!\d)")  # all but a space between digits, which may part thousands
_TOTAL = re.compile(r"(?i)\b(?:done|finished|completed|compiled|built|ran|passed)\b.* in$")
_DIGIT = re.compile(r"\d")
_LONGEST = 1000


def _read(parts: Sequence[Any], measure: Measure) -> Iterator[Result]:
    """The results among texts and JSON documents. A line with a figure that is no result gives one with no name."""
    is_wanted = measure.among({"cost": ""})
    lines = "".join(part for part in parts if isinstance(part, str)).split("\n")
    results = [result for part in parts if isinstance(part, dict) for result in _read_object(part)]
    for result in results + _read_lines(lines):
        if not is_wanted:
            result.samples = ()
        yield result


def _read_object(costs: dict[str, Any]) -> list[Result]:
    """A cost is a number, a text such as '1.2 ms', a list of either, or null for a failure. Other objects are logs."""
    results = []
    for name, cost in costs.items():
        if cost is None:
            results.append(Result(name, name, {}, failure="its cost is null"))
        for value in [] if cost is None else cost if isinstance(cost, list) and cost else [cost]:
            if type(value) in (int, float):
                results.append(Result(name, name, {}, "cost", "", ([float(str(value))],)))
            elif isinstance(value, str) and (found := _COST.fullmatch(value.strip())) and _is_unit(found[2] or ""):
                results.append(_result(name, found[1], found[2] or "", 0))
            else:
                cause = f"a JSON object in which {name!r} is {value!r}, and so no cost"
                return [_passed_over(cause)] if _DIGIT.search(str(costs)) else []
    return results


def _read_lines(lines: Sequence[str]) -> list[Result]:
    """A line needs a name and a unit, unless every line is a result. A name that appears again is another sample."""
    matches = [(number, line, _match(line)) for number, line in enumerate(map(str.strip, lines), 1) if line]
    is_all_results = all(found for _, _, found in matches)
    needs_unit = not is_all_results or any(found and found[4] for _, _, found in matches)
    needs_name = not is_all_results or any(found and found[1] for _, _, found in matches)
    results = []
    for number, line, found in matches:
        if found and (found[4] or not needs_unit) and (found[1] or not needs_name):
            name = found[1] or "benchmark"
            if " " in name and ":" not in found[2] and (inner := _match(name)) and inner[4]:
                raise ValueError(
                    f"line {number}: {quote(line)} has several figures; print one a line, as in "
                    "'parse 1.2 ms', with a colon after a name that ends in a figure"
                )
            results.append(_result(name, found[3], found[4] or "", number))
        elif _DIGIT.search(line):
            results.append(_passed_over(line))
    return results


def _match(line: str) -> re.Match[str] | None:
    """The name, separator, number and unit of a result. A spread or a remark in brackets may follow it."""
    if len(line) > _LONGEST:
        return None
    if "  " in line or not line.isprintable():
        line = _SPACES.sub(" ", line)
    if "(" in line or "±" in line or "+" in line:
        line = _REMARK.sub("", line)
    found = _LINE.fullmatch(line)
    if not found or not _is_unit(found[4] or ""):
        return None
    return None if found[1] and found[1].endswith(" in") and _TOTAL.search(found[1]) else found


def _is_unit(word: str) -> bool:
    return parse_unit(word).higher_is_better is not None


def _result(name: str, number: str, unit: str, line: int) -> Result:
    try:
        value = float(number.replace("−", "-"))
    except ValueError:
        raise ValueError(
            f"{f'line {line}: ' if line else ''}{quote(name)} has the cost {quote(number)}; "
            "write it with a decimal point and no other separator"
        ) from None
    return Result(name, name, {}, "cost", unit, ([value],), line=line)


def _passed_over(line: str) -> Result:
    return Result("", "", {"line": line})


ADAPTER = Adapter("the plain form", lambda parts: True, _read, identity=("name",), repeats=True)
