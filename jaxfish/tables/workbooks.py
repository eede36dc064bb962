"""The sheets of .xlsx, .xls and .ods files. Only stored values are read, so nothing is run."""

import io
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path

from jaxfish.errors import JaxfishError, warn
from jaxfish.tables.table import Row, Sheet, as_field

MAX_UNPACKED = 100_000_000  # bytes; the XML of a sheet packs to about a tenth
MAX_SHEETS = 200
_ZIP, _COMPOUND = b"PK\3\4", b"\xd0\xcf\x11\xe0"
# In the XML of a sheet: a cell that is not empty, a formula with no value, and a row or a cell.
_CELL = re.compile(rb"""<(?:\w+:)?c\s[^<>]*?\br=["']([A-Za-z]{1,7})(\d{1,10})["'][^<>]*(?<!/)>""")
_UNCOMPUTED = re.compile(rb'r="(\w+)"[^<>]*><f\b[^<>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')
_ODS_TAG = re.compile(rb"<table:(?:covered-)?table(-row|-cell)?[\s/>][^<]*")
_REPEATS = re.compile(rb"""-repeated=["'](\d{1,12})""")


def is_workbook(raw: bytes) -> bool:
    """By its content, since text is often saved under the name .xls."""
    return raw.startswith((_ZIP, _COMPOUND))


def read_workbook(path: Path, raw: bytes, max_cells: int) -> list[Sheet]:
    from python_calamine import CalamineWorkbook

    try:
        if raw.startswith(_ZIP):
            _check_archive(path, raw, max_cells)
        book, sheets, cells = CalamineWorkbook.from_filelike(io.BytesIO(raw)), [], 0
        if len(book.sheet_names) > MAX_SHEETS:
            raise JaxfishError(f"{path} has more than the limit of {MAX_SHEETS} sheets")
        for name in book.sheet_names:
            sheet = book.get_sheet_by_name(name)
            last_row, last_column = sheet.end or (0, 0)
            _check_cells(path, cells := cells + (last_row + 1) * (last_column + 1), max_cells)
            lines = enumerate(sheet.to_python(skip_empty_area=False), 1)
            rows = [Row(k, list(map(as_field, x))) for k, x in lines if any(y != "" for y in x)]
            sheets.append(Sheet(f"{path}, sheet {name}", rows, title=name))
    except (JaxfishError, KeyboardInterrupt, MemoryError):
        raise
    except BaseException as error:  # the reader is in Rust, and its panics are no Exception
        raise JaxfishError(
            f"{path} is not a text file, nor a workbook that can be read ({error!s:.100})"
        ) from None
    return sheets


def _check_archive(path: Path, raw: bytes, max_cells: int) -> None:
    """The reader fills the rectangle round a sheet's cells, however far off a stray one lies."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED:
            raise JaxfishError(f"{path} unpacks to more than the limit of {MAX_UNPACKED:,} bytes")
        if "xl/workbook.bin" in archive.namelist():
            raise JaxfishError(f"{path} is a binary workbook; save it as .xlsx")
        for part in archive.infolist():
            with archive.open(part) as file:
                xml = file.read(part.file_size + 1)  # which fails if the stated size is false
            areas = _ods_areas(xml) if part.filename == "content.xml" else [_xlsx_area(xml)]
            _check_cells(path, sum(areas), max_cells)
            if cell := _UNCOMPUTED.search(xml):
                problem = f"cell {cell[1].decode()} has a formula but no value, and counts as blank"
                warn(f"{path}: {problem}; open and save it in a spreadsheet", UserWarning)


def _xlsx_area(xml: bytes) -> int:
    rows = columns = 0
    for cell in _CELL.finditer(xml):
        place = sum((x - 64) * 26**k for k, x in enumerate(reversed(cell[1].upper())))
        rows, columns = max(rows, int(cell[2])), max(columns, place)
    return rows * columns


def _ods_areas(xml: bytes) -> Iterator[int]:
    """Empty rows and cells are repeated up to the edge of a sheet, and cost nothing."""
    row = column = rows = columns = 0
    for tag in _ODS_TAG.finditer(xml):
        count = int(found[1]) if (found := _REPEATS.search(tag[0])) else 1
        if tag[1] is None:
            yield rows * columns
            row = rows = columns = 0
        elif tag[1] == b"-row":
            row, column = row + count, 0
        else:
            column += count
            if b"value" in tag[0] or b"formula" in tag[0]:
                rows, columns = row, max(columns, column)
    yield rows * columns


def _check_cells(path: Path, cells: int, most: int) -> None:
    if cells > most:
        raise JaxfishError(
            f"{path} spans more than the limit of {most:,} cells; is there a stray one far off?"
        )
