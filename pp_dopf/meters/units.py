"""Units of power and energy, as headers, titles and file names spell them."""

import re
from typing import NamedTuple

_UNIT = r"(?:k|kilo|m|mega)?(?:w|watts?|var)(?:[ -]?(?:h|hrs?|hours?))?"
_IN_TEXT = re.compile(rf"(?<![^\W_])({_UNIT})(?![^\W_])", re.IGNORECASE)
_IN_BRACKETS = re.compile(rf"\s*[(\[][^()\[\]]*?(?<![a-z])({_UNIT})\b[^()\[\]]*[)\]]", re.I)
_CAMEL_CASE = re.compile(r"(?<=[a-z]{2})(?=(?:kWh?|KWH?|Kwh?|MWh?|Wh)$)")
_SPLIT_PREFIX = re.compile(
    r"(?<![^\W_])(k|kilo|m|mega)[ _-](?=(w|wh|watts?|varh?)(?![^\W_]))", re.I
)
_NOT_ABOUT_READINGS = re.compile(
    r"size|capacity|rating|rated|peak|total|max|price|tariff|\d\s*[km]?w", re.IGNORECASE
)


class Unit(NamedTuple):
    name: str
    kilo: float  # one of it, in kW or kWh
    energy: bool
    reactive: bool


def unit_named(text: str) -> Unit | None:
    """The unit that `text` is as a whole, such as "kWh" or "[kW]"."""
    word = _joined(text).strip(" ()[].").lower().removesuffix("/hh")
    if not re.fullmatch(_UNIT, word):
        return None
    prefix = {"k": "k", "m": "M"}.get(word[0], "")
    reactive, energy = "var" in word, "h" in word
    name = prefix + ("var" if reactive else "W") + "h" * energy
    return Unit(name, {"": 1e-3, "k": 1.0, "M": 1e3}[prefix], energy, reactive)


def split_header(header: str, *, join: bool = True) -> tuple[str, Unit | None]:
    """The name and the unit in "house 1 (kWh)" or "house_1_kwh"."""
    text = _CAMEL_CASE.sub(" ", _joined(header) if join else header)
    found = _IN_BRACKETS.search(text) or _only_unit(text)
    if not found:
        return header, None
    name = f"{text[: found.start()].rstrip(' _-/,')} {text[found.end() :].lstrip(' _-')}"
    return name.strip().removesuffix(" in") or header, unit_named(found[1])


def header_units(headers: list[str]) -> list[tuple[str, Unit | None]]:
    """Split each header. A bare "W" on only some of them may be West, so it is no unit."""
    split = [split_header(header) for header in headers]
    if len({unit for _, unit in split if unit}) > 1:  # house_k_wh beside house_j_wh is in Wh
        split = [split_header(h, join=bool(re.search(r"[(\[]", h))) for h in headers]
    if all(unit for _, unit in split):
        return split
    return [
        (header, None) if unit and unit.name == "W" and not _IN_BRACKETS.search(header) else pair
        for header, pair in zip(headers, split, strict=True)
        for unit in [pair[1]]
    ]


def unit_in_file_name(stem: str) -> Unit | None:
    found = _only_unit(_CAMEL_CASE.sub(" ", _joined(stem)))
    return unit_named(found[1]) if found else None


def unit_in_titles(titles: list[str]) -> Unit | None:
    """The one unit that the lines above a table name, other than in a rating or a total."""
    lines = [line for line in titles if not _NOT_ABOUT_READINGS.search(line)]
    words = [word for line in lines for word in _IN_TEXT.findall(_joined(line))]
    stated = any(re.search(r"\bunit|\bin w\b|[(\[]w[)\]]", line, re.IGNORECASE) for line in lines)
    units = {unit_named(word) for word in words if len(word) > 1 or stated}
    return units.pop() if len(units) == 1 else None


def _joined(text: str) -> str:
    """Tools that tidy headers turn kWh into "k Wh" or "k_wh"."""
    return _SPLIT_PREFIX.sub(r"\1", text)


def _only_unit(text: str) -> re.Match[str] | None:
    found = list(_IN_TEXT.finditer(text))
    found = [each for each in found if len(each[1]) > 1] or found
    return found[-1] if len({unit_named(each[1]) for each in found}) == 1 else None
