"""Takes a wide, long or row-a-day table apart into each meter's readings."""

import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pp_dopf.errors import DopfError, listing, warn, with_near_miss
from pp_dopf.meters import limits
from pp_dopf.meters.cells import Column, Table, words
from pp_dopf.meters.numbers import detect_decimal, to_numbers, unit_in_cells
from pp_dopf.meters.options import Options
from pp_dopf.meters.roles import Roles, assign_roles, distinct_rows
from pp_dopf.meters.timing import Timing
from pp_dopf.meters.units import (
    Unit,
    header_units,
    split_header,
    unit_in_file_name,
    unit_in_titles,
    unit_named,
)
from pp_dopf.runtime.arrays import Floats, Ints

_Rows = Ints | slice


class Readings(NamedTuple):
    """One channel of one meter, in the file's order. A meter's channels are to be added."""

    meter: str
    times: Ints
    values: Floats
    unit: Unit | None


def split_readings(
    path: Path, table: Table, timing: Timing, options: Options
) -> Iterator[Readings]:
    roles = assign_roles(table, timing, options)
    columns, terms = _choose_channels(roles, bool(timing.intervals), options.channel)
    for term in terms or []:
        _check_take_turns(roles, term, timing.times)
    if options.channel:
        table.remarks.append(f"channel {options.channel}")
    decimal = options.decimal or detect_decimal(table, columns)
    names, units = _names_and_units(path, table, columns, roles, options)
    if timing.intervals:
        values = np.column_stack([to_numbers(table, column, decimal) for column in columns])
        offsets = np.array(list(timing.intervals.values()))
        if len(set(units)) > 1:
            raise DopfError("Its intervals are in different units. Set the option unit.")
        for meter, rows in _groups(table, roles, terms):
            times = (timing.times[rows, None] + offsets).ravel()
            scale, unit = _row_units(roles, rows, units[0], options)
            yield Readings(meter or path.stem, times, (values[rows].T * scale).T.ravel(), unit)
        return
    groups = list(_groups(table, roles, terms))
    summed = len(columns) > 1 and "+" in (options.channel or "") and terms is None
    for column, name, column_unit in zip(columns, names, units, strict=True):
        values = to_numbers(table, column, decimal)
        for meter, rows in groups:
            scale, unit = _row_units(roles, rows, column_unit, options)
            label = meter or (str(options.channel) if summed else name)
            yield Readings(label, timing.times[rows], values[rows] * scale, unit)


def _choose_channels(
    roles: Roles, daily: bool, channel: str | None
) -> tuple[list[Column], list[list[int]] | None]:
    """The columns to read, and for each channel to add, the channel column's labels that it has."""
    columns, terms = roles.values, None
    headers = [] if daily else [column.name for column in columns]
    labels = roles.channel.labels[1] if roles.channel else []
    whole = any(words(channel or "") == words(name) for name in headers + labels)
    picked: list[Column] = []
    for wanted in (
        [] if channel is None else [channel] if whole else re.split(r"\+(?=[^+])", channel)
    ):
        if among_labels := _matching(wanted, labels):
            terms = [*(terms or []), among_labels]
        elif among_headers := _matching(wanted, headers):
            if len(among_headers) > 1 and (roles.meter or "+" in str(channel)):
                raise _choice_needed([headers[i] for i in among_headers])
            picked += [columns[i] for i in among_headers]
        elif not labels + headers:
            raise DopfError("It has no column that names channels. Leave the option channel out.")
        else:
            raise DopfError(
                f"There is no channel {with_near_miss(wanted, labels + headers)}. "
                f"Set the option channel to one of {listing(labels or headers)}."
            )
    if terms is None and roles.channel and _has_several_a_meter(roles.channel, roles.meter):
        raise _choice_needed(labels, shared=True)
    if roles.meter and not picked and len(headers) > 1:
        filled = [column for column in columns if column.sample]
        if len(filled) != 1:
            raise _choice_needed(headers, f"{channel}+" if channel else "")
        picked = filled
    return picked or columns, terms


def _check_take_turns(roles: Roles, term: list[int], times: Ints) -> None:
    """One word may pick several registers, such as day and night, if only one runs at a time."""
    if roles.channel is None or len(term) == 1:
        return
    codes, labels = roles.channel.labels
    rows = np.isin(codes, term)
    keys = [times[rows], *([roles.meter.labels[0][rows]] if roles.meter else [])]
    if distinct_rows(*keys, codes[rows]) > distinct_rows(*keys):
        names = [labels[code] for code in term]
        raise DopfError(
            f"The channels {listing(names)} have rows for the same times. Set the option channel "
            f"to one of them, or add them with channel={'+'.join(names)}."
        )


def _has_several_a_meter(channel: Column, meter: Column | None) -> bool:
    codes, labels = channel.labels
    if meter is None:
        return len(labels) > 1
    owners, names = meter.labels
    some_channel = np.zeros(len(names), dtype=codes.dtype)
    some_channel[owners] = codes
    return bool((some_channel[owners] != codes).any())


def _matching(wanted: str, names: list[str]) -> list[int]:
    """The name itself, or else all the names that hold it as whole words."""
    key, plain = words(wanted), wanted.strip().casefold()
    # "A+" and "A-" have the same words.
    if same := [
        i for i, n in enumerate(names) if plain in map(str.casefold, (n, split_header(n)[0]))
    ]:
        return same
    exact = [i for i, n in enumerate(names) if key in (words(n), words(split_header(n)[0]))]
    return exact or [i for i, name in enumerate(names) if f" {key} " in f" {words(name)} "]


def _choice_needed(channels: list[str], prefix: str = "", *, shared: bool = False) -> DopfError:
    # Day and night registers of one direction share their first word, which picks both.
    word = channels[0].partition(" ")[0]
    example = word if shared and 1 < len(_matching(word, channels)) < len(channels) else channels[0]
    return DopfError(
        f"It has several channels: {listing(channels, 20)}. Pick one with the option channel, "
        f"as in channel={prefix}{example}, or add several, as in channel=A+B."
    )


def _groups(
    table: Table, roles: Roles, terms: list[list[int]] | None
) -> Iterator[tuple[str, _Rows]]:
    """The rows of each meter and channel. Without a meter column, the name is empty."""
    selections: list[_Rows] = [slice(None)]
    if terms and roles.channel:
        selections = [np.flatnonzero(np.isin(roles.channel.labels[0], term)) for term in terms]
    if roles.meter is None:
        yield from (("", rows) for rows in selections)
        return
    codes, names = roles.meter.labels
    limits.check_size("meters", len(names), limits.MAX_METERS)
    if "" in names:
        blank = np.array([not text for text in roles.meter.texts])
        raise DopfError(f"{table.quote(roles.meter, blank)}. Name the meter on every line.")
    for rows in selections:
        order = np.argsort(codes[rows], kind="stable")
        ends = np.cumsum(np.bincount(codes[rows], minlength=len(names)))
        parts = np.split(order if isinstance(rows, slice) else rows[order], ends[:-1])
        yield from sorted(
            ((name, part) for name, part in zip(names, parts, strict=True) if len(part)),
            key=lambda group: (len(group[0]), group[0].casefold()),  # 9 before 10
        )


def _names_and_units(
    path: Path, table: Table, columns: list[Column], roles: Roles, options: Options
) -> tuple[list[str], list[Unit | None]]:
    limits.check_size("meters", len(columns), limits.MAX_METERS)
    split = header_units([column.name for column in columns])
    names = [name for name, _ in split]
    twice = [name for name, count in Counter(map(str.casefold, names)).items() if count > 1]
    if twice and roles.meter is None and ":" not in twice[0]:
        raise DopfError(
            f"Several columns are called {listing(twice)}. Rename them, or if their units "
            "differ, pick one with the option channel, as in channel=kW."
        )
    if options.unit is not None:
        return names, [unit_named(options.unit)] * len(columns)
    if odd := [c.name for c in columns if re.search(r"(?<![^\W_])(mW|[GT]W)h?\b", c.name)]:
        raise DopfError(
            f"The unit of {listing(odd)} is not W, kW or MW. Convert the values, or if the header "
            "is misspelt, set the option unit."
        )
    stated = [unit_in_cells(c) or unit for c, (_, unit) in zip(columns, split, strict=True)]
    if roles.channel and len(roles.channel.labels[1]) == 1:
        stated = [unit or split_header(roles.channel.labels[1][0])[1] for unit in stated]
    in_name = unit_in_file_name(path.stem)
    general = unit_in_titles(table.titles) or in_name
    units = [unit or general for unit in stated]
    if any(units) and not all(units):
        bare = [name for name, unit in zip(names, units, strict=True) if unit is None]
        raise DopfError(
            f"Some columns state a unit, but not {listing(bare)}. Set the option unit for all."
        )
    if in_name and units[0] and in_name not in units:
        warn(
            f"{path.name} is read in {units[0].name}, as it states, though its name says "
            f"{in_name.name}. Set the option unit to settle it."
        )
    return names, units


def _row_units(
    roles: Roles, rows: _Rows, otherwise: Unit | None, options: Options
) -> tuple[Floats | float, Unit | None]:
    """The unit that these rows state, and each row's factor to it."""
    source = roles.unit or roles.channel
    if source is None or options.unit is not None:
        return 1.0, otherwise
    codes, labels = source.labels
    used = {code: split_header(labels[code])[1] for code in np.unique(codes[rows]) if labels[code]}
    units = [unit for unit in used.values() if unit]
    if not units and source is not roles.unit:
        return 1.0, otherwise
    if len(units) < len(used) or len({(unit.energy, unit.reactive) for unit in units}) > 1:
        raise DopfError(
            f"Column {source.name!r} gives one meter the units "
            f"{listing(labels[code] for code in used)}. Keep one kind of power or energy."
        )
    if not units:
        return 1.0, otherwise
    factors = np.ones(len(labels))
    factors[list(used)] = [unit.kilo / units[0].kilo for unit in units]
    if "" in labels and len(set(units)) > 1:
        factors[labels.index("")] = np.nan  # among several units, a reading with none is a gap
    return factors[codes[rows]], units[0]
