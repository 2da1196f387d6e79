"""The encoding of a text file."""

import codecs
import io
import re

from bai_gym.data.notes import Notes, quote

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_PROBE = 1_000_000
# Western text has its accents among ASCII letters; other scripts give long or free-standing runs of high bytes.
_OTHER_SCRIPT = re.compile(rb"[\xc0-\xff]{4}|[\x80-\xff]{5}|(?<![A-Za-z\x80-\xff])[\xa1-\xff]{2,}(?![A-Za-z\x80-\xff])")
_EXAMPLES = "such as cp1252, cp1250, cp1251, gbk, cp932 or cp949"


def choose_encoding(raw: bytes, given: str | None, notes: Notes) -> str:
    """An encoding that decodes all of ``raw``: the marked one, the given one, UTF-8, or Windows-1252."""
    marked = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    encoding = marked or given or _unmarked(raw)
    try:
        raw.decode(encoding)
    except LookupError:
        raise ValueError(f"--encoding: {quote(encoding)} is unknown; use a name {_EXAMPLES}") from None
    except UnicodeDecodeError as error:
        line = raw[: error.start].decode(encoding, "replace").count("\n") + 1
        if marked or given or encoding != "utf-8" or not _looks_western(raw, error.start):
            raise ValueError(
                f"line {line}: byte 0x{raw[error.start]:02x} is not {encoding} text; "
                f"save the file as UTF-8, or name its encoding with --encoding, {_EXAMPLES}"
            ) from None
        example = raw[max(0, error.start - 12) : error.start + 12].decode("cp1252")
        example = next(part for part in re.split("[\r\n]", example) if not part.isascii())
        notes.warn(
            f"The file is not UTF-8 and was taken for Windows-1252: line {line} has {quote(example)}. "
            "If that looks wrong, pass --encoding."
        )
        return "cp1252"
    return encoding


def open_text(raw: bytes, encoding: str) -> io.TextIOWrapper:
    """The text as a stream of lines, with their ends kept."""
    return io.TextIOWrapper(io.BytesIO(raw), encoding, newline="")


def _unmarked(raw: bytes) -> str:
    head = raw[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def _looks_western(raw: bytes, start: int) -> bool:
    """Whether the bytes could be Windows-1252, and are neither another script nor UTF-8 with a stray byte."""
    if any(byte in raw for byte in b"\x00\x81\x8d\x8f\x90\x9d"):
        return False
    return raw.decode("utf-8", "ignore").isascii() and not _OTHER_SCRIPT.search(raw, max(0, start - 8), start + _PROBE)
