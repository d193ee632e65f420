"""Where a net keeps its scheduled powers and its inverters' limits.

The reader, the replay and the controllers all go through here, so they cannot disagree.
"""

from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from pp_dopf.pp_adapter.model import Net
from pp_dopf.runtime.arrays import Floats

PHASES = ("a", "b", "c")


class PowerColumns(NamedTuple):
    """A pair of columns that schedule P and Q."""

    kind: str  # as in Injection
    table: str
    role: Literal["load", "generation", "other"]
    p: str = "p_mw"
    q: str = "q_mvar"
    phase: str | None = None

    @property
    def sign(self) -> float:
        """Turns the table's powers into injections."""
        return 1.0 if self.role == "generation" else -1.0

    def scaling(self, net: Net) -> Floats:
        return self.sign * numbers(net[self.table], "scaling", 1.0)

    def powers(self, net: Net) -> tuple[Floats, Floats]:
        """P and Q in the table's own sign, before scaling."""
        table = net[self.table]
        if self.kind != "motor":
            return numbers(table, self.p), numbers(table, self.q)
        shaft = numbers(table, "pn_mech_mw") * numbers(table, "loading_percent")
        p_mw = shaft / numbers(table, "efficiency_percent")
        return p_mw, np.abs(p_mw) * np.tan(np.arccos(numbers(table, "cos_phi")))


def _by_phase(kind: str, role: Literal["load", "generation"]) -> list[PowerColumns]:
    return [PowerColumns(kind, kind, role, f"p_{x}_mw", f"q_{x}_mvar", x) for x in PHASES]


POWER_COLUMNS = {
    (columns.kind, columns.phase): columns
    for columns in (
        PowerColumns("load", "load", "load"),
        PowerColumns("sgen", "sgen", "generation"),
        PowerColumns("storage", "storage", "load"),
        PowerColumns("motor", "motor", "load"),
        PowerColumns("ward", "ward", "other", "ps_mw", "qs_mvar"),
        PowerColumns("ward_impedance", "ward", "other", "pz_mw", "qz_mvar"),
        *_by_phase("asymmetric_load", "load"),
        *_by_phase("asymmetric_sgen", "generation"),
    )
}
STEERABLE = ("sgen", "storage", "asymmetric_sgen")


def numbers(table: pd.DataFrame, column: str, absent: float = np.nan) -> Floats:
    """A column as floats, `absent` throughout if the table has no such column."""
    if column not in table.columns:
        return np.full(len(table), absent)
    values: Floats = table[column].to_numpy(dtype=float, na_value=np.nan, copy=True)
    return values


def flags(table: pd.DataFrame, column: str) -> "pd.Series[bool]":
    """A column of booleans, in which a gap is False."""
    return pd.Series(np.nan_to_num(numbers(table, column)) != 0, index=table.index)


def limits_of(net: Net, columns: PowerColumns) -> dict[str, Floats]:
    """Each of LIMIT_FIELDS for every row, positive injecting, for all its phases together."""
    table = net[columns.table]
    rating = numbers(table, "sn_mva")
    limits = {"rating_mva": np.where(rating > 0, rating, np.nan)}
    for power, unit in (("p", "mw"), ("q", "mvar")):
        ends = [columns.sign * numbers(table, f"{end}_{power}_{unit}") for end in ("min", "max")]
        low, high = ends if columns.sign > 0 else ends[::-1]
        limits[f"{power}_min_{unit}"] = np.where(np.isnan(low), -np.inf, low)
        limits[f"{power}_max_{unit}"] = np.where(np.isnan(high), np.inf, high)
    return limits
