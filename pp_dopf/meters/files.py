"""Opens CSV, xlsx and Parquet files as one kind of table."""

import csv
import datetime as dt
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

from pp_dopf.errors import DopfError, listing, with_near_miss
from pp_dopf.meters import limits
from pp_dopf.meters.cells import Column, Table, tidy
from pp_dopf.meters.dates import DATE
from pp_dopf.meters.heading import HEAD_ROWS, Heading, find_heading
from pp_dopf.meters.options import Options
from pp_dopf.meters.text import detect_encoding, detect_separator, regular_columns, text_rows

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password. Save it as plain xlsx",
    b"\x1f\x8b": "a gzip archive. Unpack it first",
    b"%PDF": "a PDF document. Export CSV, xlsx or Parquet",
    b"\x89HDF": "an HDF5 file. Export CSV, xlsx or Parquet",
}
_NO_DATES = (
    "No row holds a date that we know, such as 2024-01-31 13:00. Add dated rows, or if times are "
    "serial numbers or Unix times, name their column with the option time."
)
_BATCH_CELLS = 1_000_000


def open_table(path: Path, options: Options) -> Table:
    """The content, not the suffix, tells the format."""
    try:
        limits.check_size("bytes", path.stat().st_size, limits.MAX_FILE_BYTES)
        with path.open("rb") as file:
            magic = file.read(4)
        for start, advice in _OTHER_FORMATS.items():
            if magic.startswith(start):
                raise DopfError(f"We do not read this format: it is {advice}.")
        if not magic:
            raise DopfError("It is empty. Export it again.")
        if magic == b"PAR1":
            return _parquet(path)
        return _workbook(path, options) if magic == b"PK\x03\x04" else _text(path, options)
    except UnicodeError as error:
        raise DopfError(f"Its text is garbled ({error}). Set the option encoding.") from None
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise DopfError(f"{error.strerror}. Give the path of a meter file.") from None
    except (OSError, csv.Error, zipfile.BadZipFile, pa.ArrowException, SyntaxError) as error:
        raise DopfError(f"It is damaged or cut short ({error}). Export it again.") from None


def _text(path: Path, options: Options) -> Table:
    encoding = options.encoding or detect_encoding(path)
    separator = options.separator or detect_separator(path, encoding)
    head = list(islice(text_rows(path, encoding, separator), HEAD_ROWS))
    heading = find_heading(head, options.time)
    if heading is None:
        raise DopfError(_NO_DATES)
    width = len(head[heading.first_row])
    limits.check_size("columns", width, limits.MAX_METERS)
    columns = None
    if not any(heading.names[width:]):
        columns = regular_columns(path, encoding, separator, heading.first_row, width)
    if columns is None:
        rows = _even_rows(text_rows(path, encoding, separator), heading)
        columns = _columns_of(rows, len(heading.names))
    table = _table(heading, columns, point_is_decimal=separator == ",")
    if not encoding.startswith("utf"):
        table.remarks.append(f"encoding {encoding}")
    return table


def _even_rows(rows: Iterable[list[str]], heading: Heading) -> Iterator[list[str]]:
    """A dated row with too few or too many fields may have its readings in the wrong columns."""
    named = max((i + 1 for i, name in enumerate(heading.names) if name), default=0)
    for line, row in islice(enumerate(rows, 1), heading.first_row, None):
        uneven = len(row) < named or "".join(row[len(heading.names) :]).strip()
        if uneven and any(DATE.fullmatch(tidy(cell)) for cell in row):
            raise DopfError(
                f"Line {line} has {len(row)} fields, and the header has {named}. "
                "Complete or remove that line."
            )
        yield row


def _columns_of(rows: Iterator[Sequence[str]], width: int) -> list[Any]:
    chunks: list[list[Any]] = [[] for _ in range(width)]
    while batch := list(islice(rows, max(1000, _BATCH_CELLS // width))):
        even = (row if len(row) == width else [*row, *[""] * width][:width] for row in batch)
        for chunk, cells in zip(chunks, zip(*even, strict=True), strict=True):
            chunk.append(pa.array(cells, pa.string()).dictionary_encode())
    return [pa.chunked_array(chunk) for chunk in chunks]


def _table(heading: Heading, chunked: list[Any], *, point_is_decimal: bool) -> Table:
    rows = len(chunked[0])
    columns = []
    for place in range(len(chunked)):
        column = Column.of(heading.names[place], chunked[place])
        chunked[place] = None  # frees the chunks
        if column.name or any(column.texts):
            columns.append(Column(column.name or f"column {place + 1}", column.cells, column.codes))
    pa.default_memory_pool().release_unused()
    lines = np.arange(heading.first_row + 1, heading.first_row + 1 + rows)
    return Table(columns, lines, heading.titles, point_is_decimal, [])


def _workbook(path: Path, options: Options) -> Table:
    with zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise DopfError("It is a zip archive but no xlsx workbook. Unpack it, or save as xlsx.")
        unpacked = sum(member.file_size for member in archive.infolist())
    limits.check_size("bytes unpacked", unpacked, limits.MAX_FILE_BYTES)
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
        with closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book:
            sheet, heading = _choose_sheet({s.title: s for s in book.worksheets}, options)
            rows = islice(_sheet_rows(sheet), heading.first_row, None)
            return _table(heading, _columns_of(rows, len(heading.names)), point_is_decimal=False)


def _choose_sheet(sheets: dict[str, Any], options: Options) -> tuple[Any, Heading]:
    if options.sheet is not None:
        chosen = [name for name in sheets if name.strip().lower() == options.sheet.lower()]
        if not chosen:
            raise DopfError(
                f"There is no sheet {with_near_miss(options.sheet, sheets)}. "
                f"Set the option sheet to one of {listing(sheets)}."
            )
        sheets = {chosen[0]: sheets[chosen[0]]}
    found = {}
    for name, sheet in sheets.items():
        head = list(islice(_sheet_rows(sheet), HEAD_ROWS))
        heading = find_heading(head, options.time)
        if heading and any(map(any, head[heading.first_row + 1 :])):
            found[name] = sheet, heading
    if len(found) > 1:
        raise DopfError(f"Several sheets hold dates. Set the option sheet: {listing(found)}.")
    if not found:
        raise DopfError(_NO_DATES)
    return next(iter(found.values()))


def _sheet_rows(sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # some programs store a wrong extent
    return ([_cell_text(value) for value in row] for row in sheet.iter_rows(values_only=True))


def _cell_text(value: object) -> str:
    if isinstance(value, float):
        # The exponent keeps 1.234 from being taken for thousands.
        return (
            f"{value:.0f}" if value.is_integer() else f"{value!r}{'e0' * ('e' not in repr(value))}"
        )
    if isinstance(value, dt.datetime) and value.year <= 1900:  # 24:00 as a time of day
        value = value - dt.datetime(1899, 12, 31)
    if isinstance(value, dt.timedelta):
        return "{}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    return "" if value is None else str(value)


def _parquet(path: Path) -> Table:
    with pyarrow.parquet.ParquetFile(path) as file:
        cells = file.metadata.num_rows * file.metadata.num_columns
        limits.check_size("cells", cells, 4 * limits.MAX_READINGS)
        stored = file.read()
    if not stored.num_rows:
        raise DopfError("It has no rows. Export it again.")
    columns = []
    for name, chunks in zip(stored.column_names, stored.columns, strict=True):
        if name.startswith("__index_level_") and pa.types.is_integer(chunks.type):
            continue
        if pa.types.is_timestamp(chunks.type):
            encoded = pc.dictionary_encode(chunks).combine_chunks()
            texts = pa.array(encoded.dictionary.to_pandas().astype(str), pa.string())
            chunks = pa.chunked_array([pa.DictionaryArray.from_arrays(encoded.indices, texts)])
        elif pa.types.is_decimal(chunks.type) or pa.types.is_floating(chunks.type):
            chunks = chunks.cast(pa.float64())
        elif pa.types.is_null(chunks.type):
            chunks = chunks.cast(pa.string())
        columns.append(Column.of(tidy(name), chunks))
    return Table(columns, np.arange(1, stored.num_rows + 1), [], False, [])
