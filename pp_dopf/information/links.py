"""Which remote measurements are worth a link: those that add most to I(set-point; data)."""

import math
from collections.abc import Iterable, Sequence
from functools import partial
from itertools import combinations
from typing import Literal, NamedTuple, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from pp_dopf.errors import DopfError
from pp_dopf.information import inputs
from pp_dopf.information.screening import Screen, shortlist
from pp_dopf.information.shuffles import shuffled_days
from pp_dopf.information.summaries import standardised
from pp_dopf.information.trials import Model
from pp_dopf.runtime.arrays import Floats, Ints
from pp_dopf.runtime.threads import in_threads

Search: TypeAlias = Literal["greedy", "exhaustive"]

_LEAST_DAYS = 4
_MOST_BLOCKS = 24
_MOST_FITS = 20_000  # a few minutes of one core for a year of quarter hours


class Link(NamedTuple):
    candidate: int  # position in `candidates`
    bits: float  # added to the local data and the links before it


class Sensor(NamedTuple):
    candidate: int  # position in `candidates`
    bits: float  # the weighted mean over all inverters
    users: dict[int, float]  # the bits that it adds for each inverter that reads it


def choose_links(
    local: Sequence[ArrayLike],
    optimal: ArrayLike,
    candidates: Sequence[ArrayLike],
    *,
    count: int,
    days: ArrayLike,
    own: Sequence[int | None] | None = None,
    search: Search = "greedy",
    seed: int = 0,
) -> list[tuple[Link, ...]]:
    """For each inverter, in order, the candidates that tell most about its optimal set-point.

    A link counts only if it also lowers a regression's error on days left out of the fit, so an
    inverter may get fewer than `count`, or none.

    Args:
        local: For each inverter, (steps, k).
        optimal: (steps, inverters), or (steps, inverters, 2) for P and Q, whose bits are added.
        candidates: What each link would carry, (steps, m). Columns may be constant.
        count: The most links an inverter.
        days: The day number of each step.
        own: For each inverter, the candidate that is its own bus, or None.
        search: "greedy" adds one link at a time. "exhaustive" tries every set, and so also finds
            candidates that inform only together.
        seed: Of the shuffles and of the steps sampled for screening.
    """
    inputs.one_of(search, "search", get_args(Search))
    count = inputs.whole_number(count, "count", 0)
    study = _Study(local, optimal, candidates, days, own, seed)
    if search == "exhaustive":
        _require_few_sets(study, count)
    with threadpool_limits(1, "blas"):
        choose = _greedy if search == "greedy" else _exhaustive
        return in_threads(partial(choose, study, count), study.inverters)


def choose_sensors(
    local: Sequence[ArrayLike],
    optimal: ArrayLike,
    candidates: Sequence[ArrayLike],
    *,
    count: int,
    days: ArrayLike,
    own: Sequence[int | None] | None = None,
    weights: ArrayLike | None = None,
    seed: int = 0,
) -> list[Sensor]:
    """Up to `count` candidates for all inverters to share, each adding most to those before it.

    `weights` say how much a bit is worth at each inverter; by default the same everywhere. The
    other arguments are those of `choose_links`, and so is the test of whether an inverter gains.
    """
    count = inputs.whole_number(count, "count", 0)
    study = _Study(local, optimal, candidates, days, own, seed)
    shares = _shares(weights, len(study.inverters))
    sensors: list[Sensor] = []
    with threadpool_limits(1, "blas"):
        while len(sensors) < count and (sensor := _next_sensor(study, shares, sensors)):
            sensors.append(sensor)
    return sensors


class _Study:
    """The checked inputs: standardised, without constant columns, and with the days in order."""

    def __init__(
        self,
        local: Sequence[ArrayLike],
        optimal: ArrayLike,
        candidates: Sequence[ArrayLike],
        days: ArrayLike,
        own: Sequence[int | None] | None,
        seed: int,
    ) -> None:
        setpoints = inputs.setpoints(optimal, "optimal")
        inverters, _, steps = setpoints.shape
        self.inverters = range(inverters)
        self.own = [None] * inverters if own is None else list(own)
        inputs.one_each(inverters, local=local, own=self.own)
        _require_known(self.own, len(candidates))
        day_steps = inputs.day_steps(days, steps)
        self.bounds = _block_bounds(day_steps)
        order, rng = np.concatenate(day_steps), np.random.default_rng(seed)

        def prepared(rows: Floats) -> Floats:
            return standardised(inputs.varying(rows).take(order, axis=1))

        def checked(tables: Sequence[ArrayLike], name: str) -> list[Floats]:
            return [
                prepared(inputs.variables(table, f"{name}[{position}]", steps))
                for position, table in enumerate(tables)
            ]

        self.targets = [prepared(rows) for rows in setpoints]
        self.local, self.candidates = checked(local, "local"), checked(candidates, "candidates")
        self.shuffle = np.argsort(order)[shuffled_days(day_steps, rng)[order]]
        self.screen = Screen(self.candidates, steps, rng)

    def model(self, inverter: int, links: Sequence[int] = ()) -> Model:
        model = Model(self.local[inverter], self.targets[inverter], self.bounds)
        if links:
            model.add(self.columns(links))
        return model

    def columns(self, links: Iterable[int]) -> list[Floats]:
        return [self.candidates[link] for link in links]

    def open_to(self, inverter: int, taken: Sequence[int] = ()) -> list[int]:
        if len(self.targets[inverter]) == 0:
            return []
        closed = {self.own[inverter], *taken}
        return [c for c, rows in enumerate(self.candidates) if len(rows) and c not in closed]

    def screened(self, model: Model, allowed: Sequence[int]) -> Floats:
        return self.screen.bits(model) * np.isin(np.arange(len(self.candidates)), allowed)

    def gain(self, model: Model, links: Sequence[int]) -> float:
        """The bits that these links add; 0 unless the error on unseen days confirms them."""
        trial = model.trial(self.columns(links))
        return trial.bits - model.current.bits if trial.beats(model.current) else 0.0

    def chance_gain(self, model: Model, links: Sequence[int]) -> float:
        """The bits that the same signals seem to add once their days are shuffled."""
        unrelated = [rows.take(self.shuffle, axis=1) for rows in self.columns(links)]
        return max(0.0, model.trial(unrelated).bits - model.current.bits)


def _greedy(study: _Study, count: int, inverter: int) -> tuple[Link, ...]:
    links: list[Link] = []
    model = None
    while len(links) < count and (allowed := study.open_to(inverter, [c for c, _ in links])):
        if model is None:
            model = study.model(inverter)
        else:
            model.add(study.columns([links[-1].candidate]))
        tried = [Link(c, study.gain(model, [c])) for c in shortlist(study.screened(model, allowed))]
        best = max(tried, key=lambda link: link.bits, default=None)
        if best is None or best.bits <= study.chance_gain(model, [best.candidate]):
            break
        links.append(best)
    return tuple(links)


def _exhaustive(study: _Study, count: int, inverter: int) -> tuple[Link, ...]:
    allowed = study.open_to(inverter)
    if not allowed:
        return ()
    model = study.model(inverter)
    chosen: tuple[int, ...] = ()
    standing = model.current
    for size in range(1, count + 1):
        smaller = standing  # a larger set has to earn its extra link
        for links in combinations(allowed, size):
            trial = model.trial(study.columns(links))
            if trial.bits > standing.bits and trial.beats(smaller):
                chosen, standing = links, trial
    if standing.bits - model.current.bits <= study.chance_gain(model, chosen):
        return ()
    return _in_order(study, model, list(chosen))


def _in_order(study: _Study, model: Model, left: list[int]) -> tuple[Link, ...]:
    links = []
    while left:
        added = [Link(c, model.trial(study.columns([c])).bits - model.current.bits) for c in left]
        links.append(max(added, key=lambda link: link.bits))
        left.remove(links[-1].candidate)
        model.add(study.columns([links[-1].candidate]))
    return tuple(links)


def _next_sensor(study: _Study, shares: Floats, sensors: Sequence[Sensor]) -> Sensor | None:
    """Models are fitted again in each pass, as keeping one an inverter would take gigabytes."""
    allowed = [study.open_to(i, [sensor.candidate for sensor in sensors]) for i in study.inverters]
    takers = [inverter for inverter in study.inverters if allowed[inverter]]
    if not takers:
        return None

    def model(inverter: int) -> Model:
        return study.model(inverter, [s.candidate for s in sensors if inverter in s.users])

    screened = in_threads(lambda i: shares[i] * study.screened(model(i), allowed[i]), takers)
    nominees = shortlist(np.sum(screened, axis=0))

    def gains(inverter: int) -> list[float]:
        fit = model(inverter)
        found = {c: study.gain(fit, [c]) for c in nominees if c in allowed[inverter]}
        kept = {c: g for c, g in found.items() if g > 0 and g > study.chance_gain(fit, [c])}
        return [kept.get(candidate, 0.0) for candidate in nominees]

    bits = np.array(in_threads(gains, takers))
    worth = shares[takers] @ bits
    if not worth.any():
        return None
    best = int(worth.argmax())
    users = {i: float(gain) for i, gain in zip(takers, bits[:, best], strict=True) if gain > 0}
    return Sensor(nominees[best], float(worth[best]), users)


def _block_bounds(days: Sequence[Ints]) -> Ints:
    """Runs of whole days, about equally many in each."""
    if len(days) < _LEAST_DAYS:
        raise DopfError(
            f"Links are confirmed on days left out of the fit, which takes at least {_LEAST_DAYS} "
            f"days, and there are {len(days)}. Give longer profiles, or ask for no links."
        )
    starts = np.cumsum([0, *map(len, days)])
    return starts[np.linspace(0, len(days), min(len(days), _MOST_BLOCKS) + 1).astype(int)]


def _require_known(own: Sequence[int | None], candidates: int) -> None:
    for inverter, candidate in enumerate(own):
        if candidate is not None and candidate not in range(candidates):
            raise DopfError(
                f"own[{inverter}] is {candidate!r}, and there are {candidates} candidates. "
                "Give a position in candidates, or None."
            )


def _require_few_sets(study: _Study, count: int) -> None:
    choices = [len(study.open_to(inverter)) for inverter in study.inverters]
    fits = sum(math.comb(n, size) for n in choices for size in range(1, min(count, n) + 1))
    if fits > _MOST_FITS:
        raise DopfError(
            f"An exhaustive search for up to {count} links among {max(choices)} candidates takes "
            f"{fits:,} fits, and the limit is {_MOST_FITS:,}. Use search='greedy', or fewer "
            "links or candidates."
        )


def _shares(weights: ArrayLike | None, inverters: int) -> Floats:
    values = np.ones(inverters) if weights is None else inputs.numbers(weights, "weights").ravel()
    inputs.one_each(inverters, weights=values)
    if values.min() < 0:
        raise DopfError(f"weights[{values.argmin()}] is {values.min():g}. Give none below zero.")
    shares: Floats = values / (values.sum() or 1.0)
    return shares
