"""Warns of readings that do not suit the feeder, as after a wrong unit, sign or file."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pp_dopf.errors import listing, warn
from pp_dopf.grid.elements import GROUND
from pp_dopf.grid.feeder import Feeder
from pp_dopf.grid.scenarios import MOST_PEAK_PER_RATING
from pp_dopf.grid.sites import Site
from pp_dopf.runtime.arrays import Floats

_ADVICE = "Check the option unit, and the file for codes such as 9999."


def check_load(feeder: Feeder, what: str, sites: Sequence[Site], kw: Floats) -> None:
    """`kw` is (times, sites). Spot loads are rough, so the bounds are wide."""
    peak, spot = np.abs(kw.sum(axis=1)).max(), 1e3 * sum(site.size_mw for site in sites)
    found = f"The metered {what} peaks at {peak:,.1f} {'kW' if what == 'load' else 'kvar'}"
    capacity = _transformer_kva(feeder)
    if capacity and peak > 2 * capacity:
        warn(f"{found}, and the transformers are rated {capacity:,.0f} kVA in all. {_ADVICE}")
    elif spot and (peak > 20 * spot or (what == "load" and peak < spot / 30)):
        warn(f"{found}, and the network gives these loads {spot:,.1f} kW. {_ADVICE}")
    elif what == "load" and kw.mean() < 0:
        warn("The metered load is negative on average. Give consumption as positive numbers.")


def check_pv(sites: Sequence[Site], kw: Floats) -> None:
    peaks = np.abs(kw).max(axis=0)
    ratings = 1e3 * np.fmax([s.rating_mva for s in sites], [s.size_mw for s in sites])
    # An sgen's p_mw may be any moment's output, so only a rating is a firm bound.
    unrated = np.isnan([site.rating_mva for site in sites])
    bounds = ratings * np.where(unrated, 20, MOST_PEAK_PER_RATING)
    over = np.flatnonzero((ratings > 0) & (peaks > bounds)).tolist()
    if over:
        shown = [f"{sites[i]} ({peaks[i]:,.1f} kW against {ratings[i]:,.1f})" for i in over]
        warn(f"The metered PV is far above the size of {listing(shown, 3)}. {_ADVICE}")
    elif peaks.sum() < ratings.sum() / 30:
        warn(
            f"The metered PV peaks at {peaks.sum():,.1f} kW, and its plants are rated "
            f"{ratings.sum():,.1f}. {_ADVICE}"
        )
    elif kw.mean() < 0:
        warn("The metered PV is negative on average. Give generation as positive numbers.")


def check_scaling(sites: Sequence[Site]) -> None:
    scaled = [site for site in sites if abs(site.element.scaling) != 1]
    if scaled:
        shown = listing((f"{site} (x {abs(site.element.scaling):g})" for site in scaled), 3)
        warn(
            f"The network's scaling multiplies the readings of {shown}, as it does any profile. "
            "Set scaling (LoadMult in OpenDSS) to 1 to take them as measured."
        )


def oddities(what: str, table: pd.DataFrame) -> list[str]:
    """Notes on what may be right, but is worth a look."""
    notes = []
    span = table.index[-1] - table.index[0]
    if span >= pd.Timedelta(weeks=2):
        weekly = table.ne(0).groupby((table.index - table.index[0]).days // 7).any()
        dead = table.columns[~weekly.iloc[:-1].all()]
        if len(dead):
            notes.append(f"The {what} meters {listing(dead)} read zero for a whole week or more.")
    if what == "pv":
        night = (table.index.hour >= 23) | (table.index.hour < 3)
        if table[night].to_numpy().sum() > 0.02 * table.to_numpy().sum() > 0:
            notes.append("The PV produces around midnight. Check its time zone and channel.")
    return notes


def _transformer_kva(feeder: Feeder) -> float:
    """More than any part of the feeder can be supplied with; 0 if that is not known."""
    if not _supplied_by_transformers(feeder):
        return 0.0
    return 1e3 * sum(
        branch.rated_current[0] * sum(node != GROUND for node in branch.terminals[0])
        for branch in feeder.branches
        if branch.kind.startswith(("trafo", "transformer")) and branch.rated_current
    )


def _supplied_by_transformers(feeder: Feeder) -> bool:
    """Whether no load is at a source's own voltage level."""
    levels = {feeder.nodes[source.nodes[0]].base_kv for source in feeder.sources}
    loads = (e.ports[0].node for e in feeder.injections if e.role == "load" and e.ports)
    return all(feeder.nodes[node].base_kv not in levels for node in loads)
