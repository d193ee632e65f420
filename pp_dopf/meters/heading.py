"""Finds where a table starts, below any titles, and what its columns are called."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from pp_dopf.errors import DopfError
from pp_dopf.meters.cells import tidy, words
from pp_dopf.meters.dates import DATE, NUMERIC_DATE, TIME_HEADER
from pp_dopf.meters.units import split_header, unit_named

HEAD_ROWS = 120
_NUMBER = re.compile(r"[-+(]?[.,]?\d[\d.,' ]*(e[-+]?\d+)?[-)]?( ?[a-z]{1,5})?", re.IGNORECASE)
_FRACTION = re.compile(r"-?\d*[.,]\d+(e0)?")


class Heading(NamedTuple):
    names: list[str]
    titles: list[str]
    first_row: int  # of the data


def find_heading(head: Sequence[Sequence[str]], time: str | None) -> Heading | None:
    """The heading among a file's first rows; None if no column holds dates."""
    rows = {i: [tidy(cell) for cell in row] for i, row in enumerate(head) if "".join(row).strip()}
    _refuse_records(list(rows.values()))
    start = _first_dated_row(rows, time)
    if start is None:
        return None
    first_row, date_column = start
    above = [row for i, row in rows.items() if i < first_row]
    width = max(len(row) for row in [rows[first_row], *above[-1:]])
    names = [""] * width
    if above and _could_be_header(_padded(above[-1], width), date_column):
        names = _padded(above.pop(), width)
        if above and _is_unit_row(names, _padded(above[-1], width), date_column):
            pairs = zip(_padded(above.pop(), width), names, strict=True)
            names = [_with_unit(name, unit) for name, unit in pairs]
    titles = [" ".join(filter(None, row)) for row in above]
    return Heading(names, titles, first_row)


def _first_dated_row(rows: dict[int, list[str]], time: str | None) -> tuple[int, int] | None:
    """The row where the data start, and the column of their dates."""
    dated = _cells_like(rows, DATE, None)
    if len(dated) < 2:
        named = {
            place
            for row in rows.values()
            for place, cell in enumerate(row)
            if TIME_HEADER.search(words(cell)) or (time and words(cell) == words(time))
        }
        dated = _cells_like(rows, NUMERIC_DATE, named) or dated
    if not dated:
        return None
    column = Counter(place for _, place in dated).most_common(1)[0][0]
    numbers, runs = list(rows), [[-1]]
    for previous, number in zip([-1, *numbers], numbers, strict=False):
        if (number, column) in dated:
            if runs[-1][-1] != previous or previous < 0:
                runs.append([])
            runs[-1].append(number)
    # Lines such as "Exported, 2024-05-01" hold a date too, but no reading.
    for run in runs[1:]:
        cells = (cell for i in run for cell in rows[i] if not DATE.fullmatch(cell))
        shape = len(rows[run[0]]) >= len(rows[runs[-1][0]]) - 1
        if shape and any(_NUMBER.fullmatch(cell) for cell in cells):
            return run[0], column
    return runs[-1][0], column


def _cells_like(
    rows: dict[int, list[str]], pattern: re.Pattern[str], places: set[int] | None
) -> set[tuple[int, int]]:
    return {
        (number, place)
        for number, row in rows.items()
        for place, cell in enumerate(row)
        if len(cell) > 4 and (places is None or place in places) and pattern.fullmatch(cell)
    }


def _could_be_header(row: list[str], date_column: int) -> bool:
    if sum(bool(DATE.fullmatch(cell)) for cell in row) > 3:
        raise DopfError("Its times run along the header. Transpose it, so that they run down.")
    over_dates = row[date_column]
    numbers_only = all(_NUMBER.fullmatch(cell) for cell in row if cell and cell != over_dates)
    fractions = any(_FRACTION.fullmatch(cell) for cell in row)
    suspect = re.match(r"\d+[-/.]", over_dates) or (fractions and numbers_only)
    if suspect and over_dates and not TIME_HEADER.search(words(over_dates)):
        raise DopfError(
            f"The line above the first date has {over_dates!r} in its place, so it is neither "
            "a header nor a dated reading. Correct or remove it."
        )
    return any(row[1:])


def _is_unit_row(row: list[str], above: list[str], date_column: int) -> bool:
    others = [(cell, above[i]) for i, cell in enumerate(row) if i != date_column and cell]
    repeated = len({cell for cell, _ in others}) < len(others)  # so they are not the names
    return (
        any(unit_named(cell) or cell.strip("()[]") == "-" for cell, _ in others)
        and all(name and (unit_named(cell) or len(cell) <= 4) for cell, name in others)
        and (repeated or not TIME_HEADER.search(words(row[date_column])))
    )


def _with_unit(name: str, unit: str) -> str:
    unit = unit.strip("()[]-")
    repeated = unit_named(unit) is not None and unit_named(unit) == split_header(name)[1]
    return f"{name} ({unit})" if unit and not repeated else name


def _padded(row: list[str], width: int) -> list[str]:
    return (row + [""] * width)[:width]


def _refuse_records(rows: list[list[str]]) -> None:
    for row in rows[:3]:
        if row[0] == "100" and len(row) > 1 and row[1].upper() in ("NEM12", "NEM13"):
            raise DopfError(
                f"It holds {row[1].upper()} records, a format that we do not read. Convert it to "
                "a table first, for example with the nemreader package."
            )
