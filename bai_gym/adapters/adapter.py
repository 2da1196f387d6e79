"""What an adapter is: a test of a format, and a function from that format to results."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from bai_gym.adapters.units import parse_unit

_DIRECTIONS = {"higher": True, "lower": False, "unknown": None}


class Statistics(NamedTuple):
    """What a tool reports in place of samples. The standard deviation has the divisor ``count - 1``."""

    size: int
    mean: float
    sd: float | None
    least: float | None = None
    median: float | None = None

    @classmethod
    def of(cls, record: Mapping[str, Any], size: str, mean: str, sd: str, least: str, median: str) -> "Statistics":
        """The statistics under these keys of a record, of which the last three may be absent."""
        others = _float_if_any(record.get(sd)), _float_if_any(record.get(least)), _float_if_any(record.get(median))
        return cls(int(float(record[size])), float(record[mean]), *others)


def _float_if_any(value: Any) -> float | None:
    return None if value is None else float(value)


@dataclass(slots=True)
class Result:
    """What one record or line of a tool's output says about one benchmark.

    With no samples, statistics or failure, the benchmark was skipped or lacks the measure. A record that is no
    benchmark's result, such as an aggregate beside its samples, has no name.

    Attributes:
        name: The benchmark's full identity, without the checkout's path.
        short_name: What the user calls it.
        fields: The tool's own record, whose fields are the columns of a table.
        measure: The name of what was measured.
        unit: The unit, as the tool writes it.
        samples: A list of values for each process.
        statistics: A summary, if the tool kept no samples.
        failure: Why the run failed. A failure of the whole run has no name.
        context: Settings, such as a commit, that join the name only where it appears under several of them.
        exact: Whether the measure is a count that does not vary with the machine's load.
        better: "higher", "lower" or "unknown", where the unit alone would mislead.
        line: The line of a text that it stands on.
    """

    name: str
    short_name: str
    fields: Mapping[str, Any]
    measure: str = ""
    unit: str = ""
    samples: Sequence[list[float]] = ()
    statistics: Statistics | None = None
    failure: str = ""
    context: Mapping[str, str] | None = None
    exact: bool = False
    better: str = ""
    line: int = 0

    @property
    def higher_is_better(self) -> bool | None:
        """Which way the measure is better, or None if neither the tool nor the unit tells."""
        return _DIRECTIONS[self.better] if self.better else parse_unit(self.unit).higher_is_better


class Measure:
    """The measure that the user asked for, if any. It remembers those on offer, for the message if none fits."""

    def __init__(self, wanted: str | None = None) -> None:
        self.wanted = wanted
        self.offered: dict[str, Any] = {}

    def among(self, units: Mapping[str, Any]) -> str:
        """Choose among measures with these units, by name or else by unit. The first is the default; "" is none."""
        if self.wanted is None:
            return next(iter(units), "")
        self.offered |= units
        if self.wanted in units:
            return self.wanted
        wanted = self.wanted.casefold()
        found = [name for name in units if f".{name.casefold()}".endswith(f".{wanted}")]
        found = found or [name for name, unit in units.items() if unit == self.wanted]
        return found[0] if len(found) == 1 else ""


@dataclass(frozen=True)
class Adapter:
    """One tool's format.

    Attributes:
        name: The tool's name.
        recognises: Whether a decoded JSON document is in this format; or a text, if ``reads_text``.
        read: The results in such a document. Its numbers may be given as text.
        identity: The fields that tell benchmarks apart. The first is the short name, and 'a.*' is each field of 'a'.
        export: How to make the tool write this format to ``{out}``.
        shorter_runs: The tool's flags for a short run.
        printed: Phrases of what the tool prints for people, which is not read.
        reads_text: Whether the format is text other than JSON.
        repeats: Whether a benchmark has a result for each sample, so that its name may appear again.
        fresh_processes: Whether each sample is a process of its own.
        tells_processes: Whether it always says which process each sample came from.
        splits_files: Whether, in a table of several files, each benchmark of each file is an arm, and not each file.
        field_units: The units of fields that a user may take for rewards.
    """

    name: str
    recognises: Callable[[Any], bool]
    read: Callable[[Any, Measure], Iterable[Result]]
    identity: tuple[str, ...]
    export: str = ""
    shorter_runs: str = ""
    printed: tuple[str, ...] = ()
    reads_text: bool = False
    repeats: bool = False
    fresh_processes: bool = False
    tells_processes: bool = False
    splits_files: bool = False
    field_units: Mapping[str, str] = field(default_factory=dict)


def first_record(document: Any, key: str | None = None) -> Mapping[str, Any]:
    """The first record of a list, or of the list under ``key``. It is empty if the document has another shape."""
    records = document if key is None else isinstance(document, dict) and document.get(key)
    return records[0] if isinstance(records, list) and records and isinstance(records[0], dict) else {}


def floats(values: Iterable[Any]) -> list[float]:
    """Numbers, which a tool may have written as text."""
    return list(map(float, values))


def with_settings(name: str, settings: Mapping[str, Any]) -> str:
    """For example 'sort [size=10, threads=2]'. The settings are sorted, so that their order does not matter."""
    return f"{name} [{', '.join(f'{key}={settings[key]}' for key in sorted(settings))}]" if settings else name
