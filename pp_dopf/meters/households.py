"""Builds each element's profile from households drawn at random."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from pp_dopf.errors import DopfError, listing
from pp_dopf.runtime.arrays import Floats

_DRAWS = re.compile("consum|import|afname|verbr|bezug|load", re.IGNORECASE)
_FEEDS = re.compile("produc|export|generat|inject|einspeis|solar|pv", re.IGNORECASE)


def draw_households(
    what: str, table: pd.DataFrame, sizes_kw: Sequence[float], rng: np.random.Generator
) -> Floats:
    """(households, sites): weights whose sums of households peak at each site's size.

    Households are added, none again before all have had their turn, until the sum's peak reaches
    the size. The sum is then scaled down to meet it.
    """
    _refuse_channels(what, [str(name) for name in table.columns])
    homes = np.ascontiguousarray(table.to_numpy().T)
    alive = np.flatnonzero(homes.mean(axis=1) > 0)
    if not len(alive):
        raise DopfError(f"No {what} meter has a positive mean. Check the file and its sign.")
    everyone = homes[alive].sum(axis=0)
    weights = np.zeros((len(homes), len(sizes_kw)))
    for site, size in enumerate(sizes_kw):
        rounds = size // everyone.max()
        weights[alive, site], total = rounds, rounds * everyone
        for home in rng.permutation(alive):
            if total.max() >= size:
                break
            weights[home, site] += 1
            total += homes[home]
        weights[:, site] *= size / total.max() if size else 0.0
    return weights


def _refuse_channels(what: str, names: list[str]) -> None:
    draws = {name for name in names if _DRAWS.search(name)}
    feeds = {name for name in names if _FEEDS.search(name)}
    if draws - feeds and feeds - draws:
        raise DopfError(
            f"The {what} data mix consumption and generation ({listing(names)}), so they are not "
            "households to draw from. Pick one kind with the option channel."
        )
