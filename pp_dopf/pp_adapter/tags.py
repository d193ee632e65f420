"""Marks in a net's tables, by which controllers find their elements after a reindex or a merge."""

import uuid
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from pp_dopf.errors import DopfError
from pp_dopf.grid.elements import Label
from pp_dopf.pp_adapter.model import Net

TAG_COLUMN = "dopf_id"


class Tag(NamedTuple):
    """An element, whatever its index becomes."""

    table: str
    name: Label  # its index when it was tagged
    mark: str


def tag(net: Net, table: str, name: Label) -> Tag:
    """Mark an element, unless it has a mark that no other row shares."""
    frame = net[table]
    marks = marks_of(frame)
    row = frame.index.get_loc(name)
    old = marks[row]
    if old is None or marks.count(old) > 1:
        # Every twin loses the mark, so that an older controller cannot settle on the wrong one.
        marks = [None if mark == old else mark for mark in marks]
        marks[row] = f"dopf-{uuid.uuid4().hex[:16]}"
        frame[TAG_COLUMN] = pd.Series(marks, index=frame.index, dtype=object)
    return Tag(table, name, str(marks[row]))


def marks_of(frame: pd.DataFrame) -> list[str | None]:
    if TAG_COLUMN not in frame.columns:
        return [None] * len(frame)
    return [mark if isinstance(mark, str) else None for mark in frame[TAG_COLUMN].tolist()]


def rows_of(net: Net, tags: Sequence[Tag]) -> list[int]:
    """Where the elements now are in their tables."""
    marks = {table: marks_of(net[table]) for table in {each.table for each in tags}}
    uses = Counter((table, mark) for table, column in marks.items() for mark in column)
    rows = {(table, mark): row for table in marks for row, mark in enumerate(marks[table])}
    for table, name, mark in tags:
        if (count := uses[table, mark]) != 1:
            state = f"is now in the net {count} times" if count else "is no longer in the net"
            raise DopfError(
                f"A pp-dopf controller relies on what was {table} {name}, which {state} (by the "
                f"column {TAG_COLUMN}). Remove the controller from net.controller and attach a "
                "new one."
            )
    return [rows[table, mark] for table, _, mark in tags]
