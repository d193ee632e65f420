"""Finds the columns that tell the time, and gives each row its stamp."""

import datetime as dt
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_dopf.errors import DopfError, listing
from pp_dopf.meters.cells import Column, Table, words
from pp_dopf.meters.dates import (
    CLOCK,
    DATE,
    DAY,
    NUMERIC_DATE,
    TIME_HEADER,
    Stamps,
    offset_seconds,
    parse_dates,
    seconds_of,
)
from pp_dopf.meters.options import Options
from pp_dopf.runtime.arrays import Bools, Ints

_START = re.compile(r"start|begin|\b(from|van|von|ab|de|desde|début|debut)\b")
_END = re.compile(r"\b(end|ends|ending|ended|ende|einde?|to|until|tot|bis|fin|hasta|he)\b|^end")
_ENDS_IN_TITLE = re.compile(
    r"(hour|interval|period) ending(?! \w* ?\d)|end of (the |each )?interval"
)
_COUNTER = re.compile(
    r"((settlement|trading) )?(hours?|hr|he|stunde|uur|hora|period|interval|time)"
    r"( (of day|no|number|ending|beginning|start|end))?"
)
_TOTAL = re.compile(r"(sub|grand )?(totals?|totaal|sum|summe|gesamt)\b.*", re.IGNORECASE)
_INTERVALS_A_DAY = (24, 48, 96, 144, 288)


class Timing(NamedTuple):
    times: Ints  # of each row: UTC if `zone` is set, otherwise the wall clock
    zone: dt.tzinfo | None  # as the file states it
    side: str | None  # "start" or "end", where the file shows which the stamps mark
    intervals: dict[Column, int]  # in a table with a row a day, each column's time of day


def split_times(table: Table, options: Options) -> tuple[Table, Timing]:
    """The dated rows without their time columns, and their times."""
    date, _, _ = _time_columns(table, options)
    stamps = parse_dates(date.texts, options.dayfirst)
    if not stamps.valid.all():
        table = table.take(_dated_rows(table, date, stamps.valid, options))
    date, clock, spent = _time_columns(table, options)
    if len(date.cells) != len(stamps.valid):
        stamps = parse_dates(date.texts, options.dayfirst)
    table.remarks.extend([stamps.remark] if stamps.remark else [])
    rest = [column for column in table.columns if column not in spent]
    seconds = stamps.seconds[date.codes]
    intervals: dict[Column, int] = {}
    side = "start" if stamps.ranges else _side_named(date)
    if not stamps.seconds.any():
        intervals, side = _interval_columns(rest)
        clock = clock or next((c for c in rest if _COUNTER.fullmatch(words(c.name))), None)
        if clock and not intervals:
            seconds, side = _times_of_day(table, clock)
            rest = [column for column in rest if column is not clock]
    times = stamps.days[date.codes] * DAY + seconds
    closing = not intervals and (seconds.max() == DAY or _move_closing_midnights(times))
    if closing or any(_ENDS_IN_TITLE.search(words(title)) for title in table.titles):
        side = side or "end"
    headers = " ".join(words(column.name) for column in (date, clock) if column)
    offsets, zone = _offsets(stamps, headers, options)
    times -= offsets[date.codes]
    return table._replace(columns=rest), Timing(times, zone, side, intervals)


def _time_columns(table: Table, options: Options) -> tuple[Column, Column | None, list[Column]]:
    """The date to use, the time of day to use, and all the columns that hold either."""
    dates = [c for c in table.columns if _begins_like(c, DATE) and c.mostly(DATE)] or [
        c for c in table.columns if TIME_HEADER.search(words(c.name)) and c.mostly(NUMERIC_DATE)
    ]
    clocks = [c for c in table.columns if _begins_like(c, CLOCK) and c.mostly(CLOCK)]
    if options.time is not None:
        whole = any(words(column.name) == words(options.time) for column in table.columns)
        names = [options.time] if whole else options.time.split("+", 1)
        date, *clock = (table.named("time", name) for name in names)
        return date, clock[0] if clock else _main(clocks), [*dates, *clocks, date, *clock]
    main = _main(dates)
    if main is None:
        raise DopfError("No column is clearly the time. Name it with the option time.")
    return main, _main(clocks), dates + clocks


def _begins_like(column: Column, pattern: re.Pattern[str]) -> bool:
    """A quick first look, which matters with thousands of columns."""
    return any(pattern.fullmatch(str(cell)) for cell in column.cells[:8].to_pylist())


def _main(columns: list[Column]) -> Column | None:
    most = max((len(column.cells) for column in columns), default=0)
    varied = [column for column in columns if 3 * len(column.cells) > most]
    starts = [column for column in varied if _side_named(column) == "start"]
    for group in (starts, [c for c in varied if _side_named(c) != "end"], varied):
        if len(group) == 1:
            return group[0]
    if varied:
        raise DopfError(
            f"Several columns hold times ({listing(column.name for column in varied)}). "
            "Name one with the option time, or a date and a time of day as time=DATE+TIME."
        )
    return None


def _side_named(column: Column) -> str | None:
    name = words(column.name)
    return "start" if _START.search(name) else "end" if _END.search(name) else None


def _dated_rows(table: Table, date: Column, valid: Bools, options: Options) -> Bools:
    """Empty rows, totals, footers and repeats of the header go. A reading must have a date."""
    dated: Bools = valid[date.codes]
    last = np.flatnonzero(dated).max(initial=-1)
    filled = np.zeros(len(dated), dtype=bool)
    for column in table.columns:
        used, codes = np.unique(column.codes[~dated], return_inverse=True)
        texts = Column(column.name, column.cells.take(used), codes).texts
        filled[~dated] |= np.array([text not in ("", column.name) for text in texts])[codes]
    for row in np.flatnonzero(filled).tolist():
        text = date.text_at(row)
        footer = row > last >= 0 and not text[:1].isdigit()
        if not (footer or any(_TOTAL.fullmatch(c.text_at(row)) for c in table.columns)):
            clash = options.dayfirst is not None and DATE.fullmatch(text)
            raise DopfError(
                f"Line {table.lines[row]} has {text!r} in column {date.name!r}, which is no date. "
                + ("Check the option dayfirst." if clash else "Correct or remove that line.")
            )
    if filled.any():
        table.remarks.append(f"lines of totals or notes skipped: {filled.sum()}")
    return dated


def _times_of_day(table: Table, clock: Column) -> tuple[Ints, str | None]:
    if all(text.isdigit() for text in clock.texts):
        numbers = np.array([int(text) for text in clock.texts])
        hours = numbers.max() <= 24 and not re.search("period|interval", words(clock.name))
        count = 24 if hours else numbers.max() + (numbers.min() == 0)
        if count not in _INTERVALS_A_DAY:
            raise DopfError(
                f"Column {clock.name!r} counts from {numbers.min()} to {numbers.max()}, which "
                "does not divide a day evenly. Write times of day, such as 13:30."
            )
        side = "end" if numbers.max() == count else _side_named(clock)
        return (numbers * (DAY // count))[clock.codes], side
    found = [CLOCK.fullmatch(text) for text in clock.texts]
    seconds = [seconds_of(each) if each else None for each in found]
    if None in seconds:
        bad = np.array([second is None for second in seconds])
        raise DopfError(f"{table.quote(clock, bad)}, which is no time of day. Correct that line.")
    ranges = any(each["until"] for each in found if each)
    return np.array(seconds)[clock.codes], "start" if ranges else _side_named(clock)


def _interval_columns(columns: list[Column]) -> tuple[dict[Column, int], str | None]:
    """Columns called 0:30, 1:00 ... or numbered through a day, and which end they are named for."""
    found = {
        c: CLOCK.search(c.name) for c in columns if re.search(r"\d:\d\d|\d ?[AaPp][Mm]", c.name)
    }
    timed = {c: at for c, m in found.items() if m and (at := seconds_of(m)) is not None}
    if len(timed) > 2:
        order = list(timed)
        if np.median(np.diff(list(timed.values()))) < 0:
            order.reverse()
        timed = {column: timed[column] for column in order}
        if any(m["until"] for m in found.values() if m):
            return timed, "start"
        if timed[order[-1]] in (0, DAY):
            return {**timed, order[-1]: DAY}, "end"
        return timed, _side_named(order[0]) or ("start" if timed[order[0]] == 0 else None)
    numbered = {c: int(m[1]) for c in columns if (m := re.fullmatch(r"\D*(\d{1,3})\D*", c.name))}
    numbers = sorted(numbered.values())
    whole_day = len(numbers) in _INTERVALS_A_DAY and numbers[0] < 2 and set(np.diff(numbers)) == {1}
    if whole_day and not any(_COUNTER.fullmatch(words(column.name)) for column in columns):
        step = DAY // len(numbers)
        return {c: (number - numbers[0]) * step for c, number in numbered.items()}, "start"
    return {}, None


def _move_closing_midnights(times: Ints) -> bool:
    """Where each day runs 00:15 ... 23:45, 00:00 under one date, that 00:00 is really 24:00."""
    seen = pd.unique(times)
    moved = np.where(seen % DAY == 0, seen + DAY, seen)
    if (np.diff(seen) > 0).all() or (np.diff(moved) <= 0).any() or len(seen) < 4:
        return False
    times[times % DAY == 0] += DAY
    return True


def _offsets(stamps: Stamps, headers: str, options: Options) -> tuple[Ints, dt.tzinfo | None]:
    """Each distinct stamp's offset from UTC, and the smallest of them as a zone."""
    known = {zone: offset_seconds(zone) for zone in set(stamps.zones)}
    if set(known) == {""} and re.search(r"\b(utc|gmt)\b", headers):
        shift = re.search(r"\b(?:utc|gmt) \d", headers)
        if shift and options.zone is None:
            raise DopfError("Its time column names an offset from UTC. Set the option timezone.")
        return np.zeros(len(stamps.days), dtype=np.int64), None if shift else dt.timezone.utc
    offsets = {zone: offset for zone, offset in known.items() if offset is not None}
    if len(offsets) == len(known):
        if len(set(offsets.values())) > 4:
            raise DopfError("Its times seem to be ranges. Write them as 13:00 - 13:15.")
        standard = dt.timezone(dt.timedelta(seconds=min(offsets.values())))
        return np.array([offsets[zone] for zone in stamps.zones]), standard
    if any(zone[-1:].isdigit() or zone == "Z" for zone in known):
        raise DopfError(
            "Only some of its times have a valid offset from UTC. Give all or none one."
        )
    if set(known) != {""} and options.zone is None:
        raise DopfError(
            f"Its times are marked {listing(sorted(filter(None, known)))}, which is not enough to "
            "tell the zone. Set the option timezone, as in timezone=America/Chicago."
        )
    return np.zeros(len(stamps.days), dtype=np.int64), None
