"""Excel workbooks."""

import io
import re
import zipfile
import zlib
from collections.abc import Sequence
from typing import IO, TYPE_CHECKING

from bai_gym.data import limits
from bai_gym.data.column import as_text
from bai_gym.data.formats.delimited import HEAD_ROWS, gather
from bai_gym.data.grid import Grid
from bai_gym.data.notes import Notes, listing, plural, quote
from bai_gym.data.options import Options
from bai_gym.data.words import is_number

if TYPE_CHECKING:
    from python_calamine import CalamineSheet

# The references of cells with content; a cell that is only styled closes itself with "/>".
_COLUMN = re.compile(rb""" r=["']([A-Z]{1,3})\d[^<>]*(?<!/)>""")
_ROW = re.compile(rb""" r=["'][A-Z]{1,3}(\d{1,10})["'][^<>]*(?<!/)>""")


def read_workbook(raw: bytes, options: Options, notes: Notes) -> Grid:
    """The chosen sheet, or else the first visible one that holds a table."""
    try:
        import python_calamine as calamine
    except ImportError:
        raise ValueError("reading xlsx needs python-calamine: install the extra `data`, or save as CSV") from None
    try:
        errors = _inspect(raw)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(raw))
        sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == calamine.SheetTypeEnum.WorkSheet]
        titles = [sheet.name for sheet in sheets]
        visible = [sheet.name for sheet in sheets if sheet.visible == calamine.SheetVisibleEnum.Visible]
        wanted = visible if options.sheet is None else [_find_sheet(titles, options.sheet)]
        sheet = next(filter(_holds_table, map(book.get_sheet_by_name, wanted)), None)
        sheet = sheet or next((sheet for sheet in map(book.get_sheet_by_name, wanted) if sheet.height), None)
    except (calamine.CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise ValueError(f"this is not a readable xlsx workbook ({quote(error)}); save it again, or as CSV") from None
    if sheet is None:
        raise ValueError(f"the sheet is empty; the sheets are {listing(titles)}, and --sheet chooses one")
    notes.add(f"Format: xlsx, sheet {quote(sheet.name)}.")
    if options.sheet is None and len(titles) > 1:
        others = [title for title in titles if title != sheet.name]
        notes.warn(f"Ignored {plural(len(others), 'other sheet')}: {listing(others)}; --sheet chooses one.")
    if errors:
        notes.warn(f"The workbook has {plural(errors, 'cell')} with an error such as #DIV/0!, which count as empty.")
    cells: Sequence[Sequence[object]] = sheet.to_python(skip_empty_area=False)
    grid = gather((list(map(as_text, row)) for row in cells), options, notes, len(cells), stored=True)
    grid.point_is_decimal = False
    return grid


def _holds_table(sheet: "CalamineSheet") -> bool:
    if sheet.height < 2 or sheet.width < 2:
        return False
    return any(is_number(as_text(cell)) for row in sheet.to_python(nrows=HEAD_ROWS) for cell in row)


def _find_sheet(titles: list[str], wanted: str | int) -> str:
    by_name = {title.strip().casefold(): title for title in titles}
    by_number = {str(number): title for number, title in enumerate(titles, 1)}
    title = (by_number if isinstance(wanted, int) else by_number | by_name).get(str(wanted).strip().casefold())
    if title is None:
        raise ValueError(
            f"--sheet: there is no sheet {quote(wanted)}; give a number from 1 or one of {listing(titles)}"
        )
    return title


def _inspect(raw: bytes) -> int:
    """Refuse a workbook that would not fit in memory, and count its error cells, which calamine reads as empty."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise ValueError("this zip archive is not an xlsx workbook; unpack it, or save the table as xlsx or CSV")
        limits.check_bytes(sum(member.file_size for member in archive.infolist()), "the unpacked workbook")
        errors = 0
        for name in archive.namelist():
            if name.startswith("xl/worksheets/") and name.endswith(".xml"):
                with archive.open(name) as xml:
                    errors += _inspect_sheet(xml)
        return errors


def _inspect_sheet(xml: IO[bytes]) -> int:
    # One stray cell far from the table makes a small file a huge rectangle, whatever size the sheet declares.
    height = width = errors = 0
    rest = b""
    while block := xml.read(1 << 22):
        text, bracket, tail = (rest + block).rpartition(b"<")
        rest = (bracket + tail)[:1000]
        height = max([height, *map(int, set(_ROW.findall(text)))])
        width = max([width, *map(_column_number, set(_COLUMN.findall(text)))])
        limits.check_cells(height, width, limits.MAX_SHEET_CELLS)
        errors += text.count(b' t="e"')
    return errors


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))
