"""From a file to a grid. The file's format is told by its content."""

import gzip
import io
import os
import re
import zlib
from contextlib import suppress
from typing import IO

from bai_gym.adapters.adapter import first_record
from bai_gym.adapters.tools import find_adapter
from bai_gym.data import limits
from bai_gym.data.formats.decoding import choose_encoding, open_text
from bai_gym.data.formats.delimited import read_delimited
from bai_gym.data.formats.exports import read_export
from bai_gym.data.formats.frames import read_parquet
from bai_gym.data.formats.json_records import decode_document, is_lines, read_document, read_lines
from bai_gym.data.formats.workbook import read_workbook
from bai_gym.data.grid import Grid
from bai_gym.data.notes import Notes, quote
from bai_gym.data.options import Options

_OTHER_FORMATS = {
    (b"BZh9", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd"): "the file is compressed, and not by gzip; unpack it first",
    (b"\xd0\xcf\x11\xe0",): "this is an old or password-protected Excel file; save it as plain xlsx or CSV",
    (b"%PDF", b"\x89PNG", b"\x93NUMPY", b"ARROW1", b"SQLite format", b"\x80\x04\x95", b"\x80\x05\x95"): (
        "this format is not read; save the table as CSV, TSV, JSON Lines, xlsx or Parquet"
    ),
}
_HEAD_CHARACTERS = 1_000_000  # in which a benchmark's text must have its first result
_NOT_JSON = "--table is for JSON, and this file is not; leave it out. In a workbook, --sheet chooses the table"


def read_file(path: str, options: Options, notes: Notes) -> Grid:
    """The table in a file, whatever its extension."""
    with open(os.path.expanduser(path), "rb") as file:
        limits.check_bytes(os.fstat(file.fileno()).st_size)
        raw = _read_bytes(file, "the file")
    if raw.startswith(b"\x1f\x8b"):
        raw, path = _unpack(raw), re.sub(r"(?i)\.gz$", "", path)
        notes.add("Unpacked from gzip.")
        if raw.startswith(b"\x1f\x8b") or raw[257:263] in (b"ustar\0", b"ustar "):
            raise ValueError("the gzip file holds an archive; unpack it, and name the files in it")
    if options.table is not None and raw.startswith((b"PK\x03\x04", b"PAR1")):
        raise ValueError(_NOT_JSON)
    if raw.startswith(b"PK\x03\x04"):
        return read_workbook(raw, options, notes)
    if options.sheet is not None:
        raise ValueError("--sheet is for xlsx workbooks, and this file is not one; leave it out")
    if raw.startswith(b"PAR1") and (raw.endswith(b"PAR1") or b"\0" in raw[:100]):
        return read_parquet(raw, notes)
    for signatures, refusal in _OTHER_FORMATS.items():
        if raw.startswith(signatures):
            raise ValueError(refusal)
    encoding = choose_encoding(raw, options.encoding, notes)
    start = open_text(raw, encoding).read(4096).lstrip()
    is_json = path.lower().endswith((".json", ".jsonl", ".ndjson")) or re.match(r'(\[\s*)?\{\s*"', start)
    if is_json and not options.delimiter:
        return _read_json(raw, encoding, options, notes)
    if options.table is not None:
        raise ValueError(_NOT_JSON)
    if not options.delimiter and (tool := find_adapter(_text(raw, encoding, _HEAD_CHARACTERS))):
        notes.add(f"Format: text, encoding {encoding}.")
        return read_export(tool, _text(raw, encoding), options, notes)
    return read_delimited(raw, encoding, options, notes)


def _text(raw: bytes, encoding: str, size: int = -1) -> str:
    return open_text(raw, encoding).read(size).replace("\r\n", "\n").replace("\r", "\n")


def _read_json(raw: bytes, encoding: str, options: Options, notes: Notes) -> Grid:
    if is_lines(raw, encoding):
        notes.add(f"Format: JSON Lines, encoding {encoding}.")
        return read_lines(raw, encoding, options.table, notes)
    notes.add(f"Format: JSON, encoding {encoding}.")
    document = decode_document(raw, encoding)
    is_whole = options.table is None or first_record(document, options.table)  # as with --table results
    if is_whole and isinstance(document, dict | list) and (tool := find_adapter(document)):
        with suppress(ValueError):  # a user's own file may merely resemble an export
            return read_export(tool, document, options, notes)
    return read_document(document, options.table, notes)


def _unpack(raw: bytes) -> bytes:
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(raw)) as file:
            return _read_bytes(file, "the unpacked file")
    except (OSError, EOFError, zlib.error) as error:
        raise ValueError(f"the gzip file is damaged or cut short ({quote(error)}); compress it again") from None


def _read_bytes(file: IO[bytes] | gzip.GzipFile, what: str) -> bytes:
    blocks, size = [], 0
    while block := file.read(1 << 24):  # a pipe or a packed file has no size to check in advance
        blocks.append(block)
        size += len(block)
        limits.check_bytes(size, what)
    return b"".join(blocks)
