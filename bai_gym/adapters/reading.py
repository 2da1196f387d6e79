"""Finding a tool's results in what a command printed, in a file or in a folder."""

import codecs
import gzip
import json
import os
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from bai_gym.adapters.adapter import Adapter, Measure, Result
from bai_gym.adapters.report import Report, gather
from bai_gym.adapters.tools import ADAPTERS, criterion, find_adapter, go, plain, results_of
from bai_gym.support.text import listing, printable, quote

_JSON_START = re.compile(r'^[ \t]*(?=\{\s*"|\[\s*\{\s*")', re.MULTILINE)
_COLOUR = re.compile(r"\x1b\[[\d;?]*[A-Za-z]")
_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
_FOR_PEOPLE = frozenset({".html", ".md", ".svg", ".png", ".pdf", ".xml", ".css", ".js"})


class _Document(NamedTuple):
    tool: Adapter
    results: list[Result]


class _UnknownFormatError(ValueError):
    """A text with no results in it, which in a folder is some other file."""


def read_output(text: str, measure: str | None = None) -> Report:
    """Read what a command printed. Other lines may stand around the results.

    Args:
        text: The output.
        measure: One of the tool's measures, such as "B/op". By default it is the tool's main one.

    Raises:
        ValueError: The output holds no results, is damaged, lacks the measure, or has a NaN or a negative value.
    """
    chosen = Measure(measure)
    return _report(_documents(text, chosen), chosen)


def read_path(path: str | os.PathLike[str], measure: str | None = None) -> Report:
    """Read a file, which may be gzipped, or all the results in a folder. Otherwise it is as ``read_output``."""
    path, chosen = Path(path).expanduser(), Measure(measure)
    documents, unread = _folder(path, chosen) if path.is_dir() else (_file(path, chosen), [])
    report = _report(documents, chosen)
    report.passed_over += unread
    return report


def _report(documents: list[_Document], measure: Measure) -> Report:
    tool = documents[0].tool
    if other := next((document.tool for document in documents if document.tool.name != tool.name), None):
        raise ValueError(f"there are results of both {tool.name} and {other.name}; compare one tool's at a time")
    report = gather(tool, [document.results for document in documents])
    if tool is plain.ADAPTER:
        unread = (result for document in documents for result in document.results if not result.name)
        report.passed_over = [result.fields["line"] for result in unread]
    if report.benchmarks or report.failures:
        return report
    if measure.wanted is not None and measure.offered:
        offered = listing(list(measure.offered))
        raise ValueError(f"no benchmark has the measure {quote(measure.wanted)}; there are {offered}")
    raise ValueError(f"this output of {tool.name} has no benchmark that ran; check which benchmarks it selects")


def _documents(text: str, measure: Measure) -> list[_Document]:
    """The results in a text: a tool's own if there are any, or else those in the plain form."""
    text = _COLOUR.sub("", text.removeprefix("\ufeff"))
    if "\r" in text:  # far quicker to look for than the pair
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    if tool := find_adapter(text):
        return [_Document(tool, results_of(tool, text, measure))]
    parts = list(_split_json(text))
    values = [part for part in parts if not isinstance(part, str)]
    if printed := go.printed_text(values):
        return _documents(printed, measure)
    known = [(tool, value) for value in values if (tool := find_adapter(value))]
    if known:
        return [_Document(tool, results_of(tool, value, measure)) for tool, value in known]
    for tool in ADAPTERS:
        if any(phrase in text for phrase in tool.printed):
            raise _UnknownFormatError(
                f"this is what {tool.name} prints for people, with no results to read; {tool.export}"
            )
    results = list(plain.ADAPTER.read(parts, measure))
    if any(result.name for result in results):
        return [_Document(plain.ADAPTER, results)]
    start = next(filter(None, map(str.strip, text.split("\n"))), "")
    cause = f"no results were found in the text that starts {quote(start)}" if start else "it is empty"
    if results and results[0].fields["line"] != start:
        cause += f" (passed over: {printable(results[0].fields['line'], 100)})"
    tools = ", ".join(dict.fromkeys(tool.name for tool in ADAPTERS))
    raise _UnknownFormatError(
        f"{cause}; the formats are those of {tools}, a JSON object of names and costs, and lines such as 'parse 1.2 ms'"
    )


def _split_json(text: str) -> Iterator[Any]:
    """The JSON documents that start a line, and the texts between them."""
    decoder, careful, end = json.JSONDecoder(), json.JSONDecoder(object_pairs_hook=_without_repeated_keys), 0
    while found := _JSON_START.search(text, end):
        yield text[end : found.start()]
        start = found.end()
        try:
            value, end = decoder.raw_decode(text, start)
            if not find_adapter(value):  # only in the plain form are the keys the names of benchmarks
                value, end = careful.raw_decode(text, start)
        except json.JSONDecodeError as error:
            raise ValueError(f"line {error.lineno}: the JSON is damaged or cut short ({error.msg})") from None
        except RecursionError:
            raise ValueError("the JSON is nested too deeply to hold results") from None
        yield value
        yield "\n" * text.count("\n", start, end)  # so that the lines after it keep their numbers
    yield text[end:]


def _without_repeated_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    record = dict(pairs)
    if len(record) < len(pairs):
        repeated = next(key for key, _ in pairs if record.pop(key, pairs) is pairs)
        raise ValueError(f"a JSON object has the key '{printable(repeated, 60)}' twice; give each its own name")
    return record


def _file(path: Path, measure: Measure, name: str = "") -> list[_Document]:
    """The results in a file. ``name`` serves for criterion's samples, if nothing beside them names them."""
    documents = _documents(_text(path), measure)
    if documents[0].tool is criterion.SAMPLES:
        criterion.name_results(documents[0].results, path, name)
    return documents


def _text(path: Path) -> str:
    raw = path.read_bytes()
    if raw.startswith(b"\x1f\x8b"):
        try:
            raw = gzip.decompress(raw)
        except (OSError, EOFError, zlib.error):
            raise ValueError("the gzip file is damaged or cut short") from None
    encoding = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), "utf-8")
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError:  # Windows writes 'µs' in its own code page
        return raw.decode("cp1252" if encoding == "utf-8" else encoding, "replace")


def _folder(folder: Path, measure: Measure) -> tuple[list[_Document], list[str]]:
    """The results in all files at any depth, and the names of the files that had none.

    Beside a tool's results, no file is taken for the plain form.
    """
    files = sorted(path for path in folder.rglob("*") if path.suffix not in _FOR_PEOPLE and path.is_file())
    files = [path for path in files if not any(part.startswith(".") for part in path.relative_to(folder).parts)]
    by_file: dict[str, list[_Document]] = {}
    refusal = "the folder has no file of results"
    for path in criterion.latest_samples(files) or files:
        name = path.relative_to(folder)
        try:
            found = _file(path, measure, name.parent.parent.as_posix())
        except ValueError as error:
            found, refusal = [], f"file {quote(name)}: {error}"
            is_unwritten = path.suffix == ".json" and not path.stat().st_size  # as when a run died
            if is_unwritten or not isinstance(error, _UnknownFormatError):
                raise ValueError(refusal) from None
        by_file[name.as_posix()] = found
    read = {name: found for name, found in by_file.items() if found}
    read = {name: found for name, found in read.items() if found[0].tool is not plain.ADAPTER} or read
    if not read:
        raise ValueError(refusal)
    return [document for found in read.values() for document in found], [name for name in by_file if name not in read]
