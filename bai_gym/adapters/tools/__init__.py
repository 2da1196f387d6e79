"""The table of adapters. To read another tool, write a module like these and add its adapter here."""

from typing import Any

from bai_gym.adapters.adapter import Adapter, Measure, Result
from bai_gym.adapters.tools import criterion, dotnet, go, google, hyperfine, jmh, pyperf, pytest_benchmark, vitest
from bai_gym.support.text import printable

ADAPTERS = (
    pytest_benchmark.ADAPTER,
    pyperf.ADAPTER,
    hyperfine.VERSION_1,
    hyperfine.VERSION_2,
    go.ADAPTER,
    google.ADAPTER,
    jmh.ADAPTER,
    criterion.SAMPLES,
    criterion.RAW_CSV,
    dotnet.ADAPTER,
    vitest.ADAPTER,
)
"""The plain form is not among them: it has no marks of its own, and is tried when none of these fits."""


def find_adapter(document: Any) -> Adapter | None:
    """The adapter for a text, or for a decoded JSON document."""
    is_text = isinstance(document, str)
    return next((tool for tool in ADAPTERS if tool.reads_text == is_text and tool.recognises(document)), None)


def results_of(tool: Adapter, document: Any, measure: Measure) -> list[Result]:
    """The results in a document. One that only starts like the tool's format is refused."""
    try:
        return list(tool.read(document, measure))
    except KeyError as error:
        fault = f"a record lacks the field {printable(error, 60)}"
    except (ValueError, TypeError, AttributeError, IndexError, ArithmeticError) as error:
        fault = f"a field has an unexpected value ({printable(error, 100)})"
    raise ValueError(f"this looks like the output of {tool.name}, but {fault}; export it again")
