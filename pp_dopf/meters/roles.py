"""Tells which columns name the meter, the channel and the unit, and which hold readings."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_dopf.errors import DopfError, listing
from pp_dopf.meters.cells import Column, Table, words
from pp_dopf.meters.numbers import holds_numbers
from pp_dopf.meters.options import Options
from pp_dopf.meters.timing import Timing
from pp_dopf.meters.units import split_header, unit_named
from pp_dopf.runtime.arrays import Ints

_PARTY = "meter|customer|consumer|household|account|client|zähler|zählpunkt|compteur"
_THING = f"{_PARTY}|house|home|building|site|device|element|load|pv|bus"
_ID = re.compile(
    rf"ean( code)?|nmi|mpan|cups|pod|prm|(lcl|data) ?id|(\w+ )*id|serial( number| no)?"
    rf"|({_THING}) ?(id|no|nr|number|nummer|name|code|key|serial)"
)
_MAYBE_ID = re.compile(rf"{_THING}|name")
_CHANNEL = re.compile(r".*\b(channel|register|direction|obis|kanal|consumption category)\b.*")
_STATUS = re.compile(r".*(status|quality|flag|valid|remark|comment|notes?\b|estimated).*")
_NOT_POWER = re.compile(
    r"((air|outdoor|outside|ambient|generator|unit) )?(temp|temperature|voltage|volts|current"
    r"|frequency|pf|power factor|price|cost|tariff|capacity|post ?code|zip( code)?|humidity"
    r"|irradiance|latitude|longitude|duration|year|month|day|weekday|hour|minute|index|row"
    r"|status|quality|flag|unnamed 0)( [a-z]{1,3})?|leg\dv|.* kvah?|kvah?"
)
_OTHER_UNIT = re.compile(r"[(\[](k?V|°\s?[CF]|%|Hz|[$€£].*|W/m.*|.*/kWh)[)\]]")
_TOTAL = re.compile(r"(daily |grand )?(total|totaal|sum|summe|gesamt)")


class Roles(NamedTuple):
    meter: Column | None
    channel: Column | None  # its cells say what each row measures
    unit: Column | None
    values: list[Column]


def assign_roles(table: Table, timing: Timing, options: Options) -> Roles:
    others = [column for column in table.columns if column not in timing.intervals]
    numeric = [column for column in others if holds_numbers(column)]
    texts = [column for column in others if column not in numeric]
    unit = next((c for c in texts if any(unit_named(text) for text in c.sample)), None)
    keys = [c for c in texts if c is not unit and not _STATUS.fullmatch(words(c.name))]
    if options.meter is None:
        meter = _meter_column(numeric, keys, timing)
    else:
        meter = table.named("meter", options.meter)
    keys += [column for column in numeric if _numbers_channels(column)]
    keys = [column for column in keys if column is not meter]
    channel = _channel_column(keys + ([unit] if unit else []), meter, timing.times)
    if timing.intervals:
        return Roles(meter, channel, unit, list(timing.intervals))
    numeric = [column for column in numeric if column is not meter and column not in keys]
    values = [column for column in numeric if _is_power(column, options)]
    values = [c for c in values if not _TOTAL.fullmatch(words(split_header(c.name)[0]))] or values
    if not values:
        raise DopfError(
            f"None of its columns ({listing(c.name for c in table.columns) or 'only times'}) holds "
            "readings of power or energy. If one does, name it with the option channel."
        )
    used = {meter, channel, unit, *values}
    ignored = [c.name for c in (numeric if meter else others) if c not in used and c.sample]
    if ignored:
        table.remarks.append(f"columns ignored: {listing(ignored)}")
    return Roles(meter, channel, unit, values)


def _is_power(column: Column, options: Options) -> bool:
    name = words(column.name)
    if options.channel and name in map(words, options.channel.split("+")):
        return True
    row_numbers = name == "column 1" and _is_code(column)  # an index that pandas wrote
    no_remarks = not column.sample and _STATUS.fullmatch(name)
    if row_numbers or no_remarks or _OTHER_UNIT.search(column.name):
        return False
    if split_header(column.name)[1]:
        return not re.search(r"\b(capacity|price|cost|tariff|per kwh)\b", name)
    return not (_ID.fullmatch(name) or _NOT_POWER.fullmatch(name))


def _numbers_channels(column: Column) -> bool:
    """As "Channel" does above 1 and 2. "Channel 1" and "Register (kWh)" stand above readings."""
    plain = not re.search(r"\d", column.name) and split_header(column.name)[1] is None
    return plain and bool(_CHANNEL.fullmatch(words(column.name))) and _is_code(column)


def _is_code(column: Column) -> bool:
    codes = (re.fullmatch(r"\d+(\.0|(\.\d+){2,})?", text) for text in column.sample)
    return bool(column.sample) and all(codes)


def _meter_column(numeric: list[Column], keys: list[Column], timing: Timing) -> Column | None:
    rows = len(timing.times)
    repeats = distinct_rows(timing.times) < 0.7 * rows
    named = [c for c in keys + numeric if _ID.fullmatch(words(c.name)) and c.sample]
    named += [c for c in keys if _MAYBE_ID.fullmatch(words(c.name))]
    if len(numeric) > 1:
        named += [c for c in numeric if _numbers_meters(c, timing, repeats)]
    named = [c for c in named if len(c.cells) < rows or timing.intervals or rows == 1]
    if named:
        return min(named, key=lambda c: (-len(c.labels[1]), not _ID.fullmatch(words(c.name))))
    varied = [c for c in keys if len(c.cells) > 1 and not _CHANNEL.fullmatch(words(c.name))]
    if not repeats or not varied:
        return None
    if len(varied) > 1:
        raise DopfError(
            "Its times repeat, and it is not clear which column tells the meters apart. "
            f"Set the option meter to one of {listing(column.name for column in varied)}."
        )
    return varied[0]


def _numbers_meters(column: Column, timing: Timing, repeats: bool) -> bool:
    """A header such as "load" or "house" may stand above readings as well as above numbers."""
    name = words(column.name)
    if not _MAYBE_ID.fullmatch(name) or not column.sample:
        return False
    if timing.intervals:
        return _is_code(column)
    if repeats:
        return len(column.cells) <= 2 * int(np.bincount(pd.factorize(timing.times)[0]).max())
    in_blocks = np.count_nonzero(np.diff(column.codes)) < len(column.cells) <= len(column.codes) / 2
    return bool(re.fullmatch(_PARTY, name) and _is_code(column) and in_blocks)


def _channel_column(keys: list[Column], meter: Column | None, times: Ints) -> Column | None:
    varied = [column for column in keys if len(column.labels[1]) > 1]
    named = [column for column in keys if _CHANNEL.fullmatch(words(column.name))]
    if named or not varied:
        return max(named, key=lambda column: len(column.labels[1]), default=None)
    owners = [meter.labels[0]] if meter else []
    best = max(varied, key=lambda column: distinct_rows(times, column.labels[0], *owners))
    separates = distinct_rows(times, best.labels[0], *owners) > 1.2 * distinct_rows(times, *owners)
    return best if separates else None


def distinct_rows(first: Ints, *others: Ints) -> int:
    """How many different combinations the rows hold."""
    for codes in others:
        first = pd.factorize(first)[0] * (int(codes.max()) + 1) + codes
    return len(pd.unique(first))
