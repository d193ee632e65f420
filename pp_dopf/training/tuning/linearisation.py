"""The feeder around an exact run of the policies, as a model that is quick to descend on.

Its values, and the gradient of each case's cost, are those of the exact equations. Each step is one
case as it was run; one near a limit is also a case with the regulators at that edge of their bands.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from pp_dopf.flow.batches import Batch, for_batches, plain
from pp_dopf.flow.resting import Rest
from pp_dopf.flow.solve import rows_from
from pp_dopf.grid.capability import capability_for
from pp_dopf.grid.scenarios import scheduled_setpoints
from pp_dopf.opf.local_model import scaled_capability
from pp_dopf.runtime.arrays import Bools, Floats, Ints
from pp_dopf.training.tuning.model_kernels import Bounds, Loop
from pp_dopf.training.tuning.plant import Plant
from pp_dopf.training.tuning.probes import Probed
from pp_dopf.training.tuning.regulators import tap_answer

LOWER_EDGE, UPPER_EDGE, AS_RUN = range(3)
FLOW_TOLERANCE = 1e-6
_WITHIN_PU = 0.015  # limits that are further away are left to the next round
_MOST_LIMITS = 12_000
_LOST_CAUSE = 0.5  # of the inverters' reach: what they may save on a limit that they cannot keep


class Limits(NamedTuple):
    """excess = hypot(level + along @ dx, across @ dx) - level + at_origin, by case."""

    case: Ints
    at_origin: Floats
    along: Floats  # (limits, variables)
    across: Floats  # with no columns if no loading is limited
    level: Floats

    def excess(self, moved: Floats) -> tuple[Floats, Floats]:
        """Also the angle by which a current has turned."""
        moved = moved[self.case]
        along = np.einsum("ij,ij->i", self.along, moved)
        if not self.across.size:
            return self.at_origin + along, np.zeros(len(along))
        phasor = self.level + along + 1j * np.einsum("ij,ij->i", self.across, moved)
        return self.at_origin + np.abs(phasor) - self.level, np.angle(phasor)

    def gradients(self, chosen: Ints, angle: Floats) -> Floats:
        if not self.across.size:
            return self.along[chosen]
        turned = angle[chosen, None]
        return np.asarray(
            np.cos(turned) * self.along[chosen] + np.sin(turned) * self.across[chosen]
        )


class Cases(NamedTuple):
    """The first ones are a sample, and count in the cost. Powers are in shares of the ratings."""

    steps: Ints
    costs: Floats  # of the sample
    gradients: Floats
    x: Floats  # (cases, variables), as run
    available: Floats  # (cases, inverters): P, and the voltage, as run
    voltage: Floats
    bounds: Bounds
    loop: Loop
    limits: Limits


def survey(plant: Plant, run: Rest, margin_pu: float) -> Floats:
    """(steps, 3): the worst excess at each edge of the bands, and as run. NaN is unsolved.

    Inverters that read the voltage would take back some of the excess at an edge.
    """
    excess = np.full((len(run.scenarios), 3), -np.inf)
    groups, (low, high) = plant.groups, plant.groups.limits(margin_pu)
    taps = plant.regulators.positions(run.scenarios)
    span, by_tap = _span(taps), plant.slopes.by_tap

    def solve(batch: Batch) -> None:
        rows, batch = batch.rows, batch._replace(tolerance=FLOW_TOLERANCE)
        now = plant.probes.split(
            batch.read(rows_from(run.setpoints, rows), plant.probes.rows).values
        )
        for edge, limit, sign in ((LOWER_EDGE, low, -1.0), (UPPER_EDGE, high, 1.0)):
            as_run = groups.beyond(now.monitored, limit, sign)
            excess[rows, AS_RUN] = np.maximum(excess[rows, AS_RUN], as_run)
            if taps.size:
                moves, _ = plant.regulators.moves_to_edge(
                    edge, now.regulated, taps[rows], span, by_tap.regulated
                )
                excess[rows, edge] = groups.beyond(
                    now.monitored + moves @ by_tap.monitored, limit, sign
                )

    for_batches(run.scenarios, solve, most_rows=1024)
    return excess


def _span(taps: Floats) -> Floats:
    return np.array([taps.min(axis=0), taps.max(axis=0)])


class _Exact(NamedTuple):
    """One row a case. The next three have a column for each group of constraints."""

    cost: Floats
    gradient: Floats
    voltage: Floats
    moves: Floats  # of the taps, to the case's edge
    holding: Bools
    excess: Floats
    quantity: Ints
    current: Floats  # the phasor of that quantity, if it is a loading


def linearise(
    plant: Plant,
    run: Rest,
    steps: Ints,
    edges: Ints,
    sampled: int,
    margin_pu: float,
    allowance: Floats,
) -> Cases:
    """`edges` and `allowance` have an entry for each of `steps`, which may repeat."""
    model, scale, slopes = plant.model, plant.scale, plant.slopes
    exact = _solve(plant, run, steps, edges, margin_pu)
    scenarios = run.scenarios[steps]
    x = plain(model.steered(*rows_from(run.setpoints, steps)) / scale)
    able = (
        model.capability(scenarios)
        if model.powers == "q"
        else capability_for(scenarios, model.problem)
    )
    bounds = Bounds(*scaled_capability(model, able, scale), able.var_priority)
    patterns, pattern = np.unique(exact.holding, axis=0, return_inverse=True)
    pattern = pattern.ravel().astype(np.int64)
    answers = np.array(
        [
            tap_answer(each, slopes.by_variable.regulated, slopes.by_tap.regulated)
            for each in patterns
        ]
    )
    terminal = plain(answers @ slopes.by_tap.terminal)
    terminal += slopes.by_variable.terminal  # in place: it has a matrix for each pattern
    loop = Loop(plain(exact.voltage + exact.moves @ slopes.by_tap.terminal), x, pattern, terminal)
    limits_at = partial(_limits, plant, exact, answers, pattern)
    exact.excess[:] -= allowance[:, None]
    if run.scenarios.positions:
        exact.excess[:] -= _given_up(limits_at, exact.excess > 0, bounds, x, edges != AS_RUN)
    case, group = np.nonzero(exact.excess > -_WITHIN_PU)
    nearest = np.sort(np.argsort(-exact.excess[case, group], kind="stable")[:_MOST_LIMITS])
    return Cases(
        steps,
        exact.cost[:sampled],
        exact.gradient[:sampled] * scale,
        x,
        scheduled_setpoints(scenarios).p_mw / scale[: plant.inverters],
        exact.voltage,
        bounds,
        loop,
        limits_at(case[nearest], group[nearest]),
    )


def _solve(plant: Plant, run: Rest, steps: Ints, edges: Ints, margin_pu: float) -> _Exact:
    model, regulators, by_tap = plant.model, plant.regulators, plant.slopes.by_tap
    taps = regulators.positions(run.scenarios)
    span, taps = _span(taps), taps[steps]

    def solve(batch: Batch) -> _Exact:
        rows, batch = batch.rows, batch._replace(tolerance=FLOW_TOLERANCE)
        setpoints = rows_from(run.setpoints, steps[rows])
        now = model.evaluate(batch, setpoints, np.zeros((len(rows), 0), dtype=np.int64))
        probed: Probed = plant.probes.split(batch.read(setpoints, plant.probes.rows).values)
        moves, holding = np.zeros(taps[rows].shape), regulators.in_range(probed.regulated, span)
        for edge in (LOWER_EDGE, UPPER_EDGE) if taps.size else ():
            own = edges[rows] == edge
            moves[own], holding[own] = regulators.moves_to_edge(
                edge, probed.regulated[own], taps[rows][own], span, by_tap.regulated
            )
        quantities = now.quantities + moves @ by_tap.monitored if taps.size else now.quantities
        excess, quantity = plant.groups.worst(quantities, margin_pu)
        for edge, sign in ((LOWER_EDGE, 1.0), (UPPER_EDGE, -1.0)):
            excess[np.ix_(edges[rows] == edge, plant.groups.signs == sign)] = -np.inf
        currents = np.pad(now.currents.view(complex), ((0, 0), (1, 0)), constant_values=1)
        current = np.take_along_axis(currents, np.maximum(quantity - model.monitors + 1, 0), 1)
        return _Exact(
            now.cost,
            now.gradients[:, 0],
            probed.terminal,
            moves,
            holding,
            excess,
            quantity,
            current,
        )

    pieces = for_batches(run.scenarios[steps], solve, most_rows=1024)
    return _Exact._make(np.concatenate(field) for field in zip(*pieces, strict=True))


def _limits(
    plant: Plant, exact: _Exact, answers: Floats, pattern: Ints, case: Ints, group: Ints
) -> Limits:
    slopes, groups, monitors = plant.slopes, plant.groups, plant.model.monitors
    quantity = exact.quantity[case, group]
    along = slopes.by_variable.monitored.T[quantity]
    for k, answer in enumerate(answers if answers.size else ()):
        own = pattern[case] == k
        along[own] += slopes.by_tap.monitored.T[quantity[own]] @ answer.T
    weight = (groups.signs[group] * groups.weights[quantity])[:, None]
    across: Floats = np.zeros((len(case), 0))
    level = np.ones(len(case))
    if (loading := quantity >= monitors).any():
        current, across = exact.current[case, group][loading], 0 * along
        turned = (
            slopes.currents.T[quantity[loading] - monitors]
            * np.exp(-1j * np.angle(current))[:, None]
        )
        along[loading], across[loading] = turned.real, weight[loading] * turned.imag
        level[loading] = weight[loading, 0] * np.abs(current)
    return Limits(case, exact.excess[case, group], weight * along, across, level)


def _given_up(
    limits_at: Callable[[Ints, Ints], Limits],
    broken: Bools,
    bounds: Bounds,
    x: Floats,
    at_edge: Bools,
) -> Floats:
    """(cases, groups): the excess that is excused, where no set-points keep all of a case's limits.

    The OPF has seen neither a band's edge, nor taps that answer, nor where the policies take them.
    As in the OPF, the least that the worst limit can be broken by excuses the others too.
    """
    least, reach = np.zeros((2, *broken.shape))
    for group, own in enumerate(broken.T):
        case = np.flatnonzero(own)
        limits = limits_at(case, np.full(len(case), group))
        ends = [limits.along * (end[case] - x[case]) for end in (bounds.lower, bounds.upper)]
        least[case, group] = limits.at_origin + np.minimum(*ends).sum(axis=1)
        reach[case, group] = np.abs(ends[1] - ends[0]).sum(axis=1) / 2
    spared = _LOST_CAUSE * reach * ((least > 0) & at_edge[:, None])
    return np.asarray(least.max(axis=1, initial=0.0, keepdims=True) + spared)
