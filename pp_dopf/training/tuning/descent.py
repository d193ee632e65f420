"""Levenberg-Marquardt on a fixed set of cases.

The merit is the mean cost of the sample, the regulariser, and a squared hinge on each limit's
excess. All are taken at the closed loop's resting point, and differentiated through it.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pp_dopf.flow.batches import plain
from pp_dopf.runtime.arrays import Floats, Ints
from pp_dopf.runtime.threads import in_threads
from pp_dopf.training.tuning import model_kernels as kernels
from pp_dopf.training.tuning.hinge_step import hinge_step
from pp_dopf.training.tuning.linearisation import Cases
from pp_dopf.training.tuning.model_kernels import Wishes, answer_cases, close_loop
from pp_dopf.training.tuning.parts import Unknowns
from pp_dopf.training.tuning.plant import Plant

NEAR_PU = 3e-3  # limits that are further away than this do not shape a step
_MOST_HINGES = 1500
_MOST_STEPS, _ROUGH_STEPS = 25, 8
_CURVATURE_SAMPLE = 2048
_ENOUGH = 2e-3  # stop once a step gains less than this share of the distance from the optimum
_STIFFNESS = 10.0  # of a parameter's range, against the limit that the inverters move most
_VALUES_A_THREAD = 100_000
_SHARP = 1e-9


class Setting(NamedTuple):
    price: float  # of a squared excess
    corner_width: float
    least_cost: float  # the central OPF's mean over the sample


class Point(NamedTuple):
    theta: Floats
    voltage: Floats
    answer: Floats  # (cases, ANSWER_ROWS, variables)
    moved: Floats  # from the exact run
    excess: Floats
    angle: Floats
    cost: float  # the merit without the penalties
    merit: float


class Quadratic(NamedTuple):
    """The arguments of `hinge_step`."""

    hessian: Floats
    gradient: Floats
    rows: Floats
    values: Floats


class Descent:
    def __init__(self, plant: Plant, cases: Cases, unknowns: Unknowns, setting: Setting) -> None:
        self.plant, self.cases, self.unknowns, self.setting = plant, cases, unknowns, setting
        parts = unknowns.parts
        sizes = [len(part.start) for part in parts]
        self.spans = [
            slice(end - size, end) for end, size in zip(np.cumsum(sizes), sizes, strict=True)
        ]
        self.start = np.concatenate([part.start for part in parts])
        self._owner = np.repeat([part.variable for part in parts], sizes)
        self._swing_cost = plant.swing_cost[self._owner]
        self._ridge = np.repeat([part.ridge for part in parts], sizes) * self._swing_cost
        self._centre = np.concatenate([part.centre + 0 * part.start for part in parts])
        self._ranges, self._ends = self._inequalities()
        wishes, self._loop = (
            self._wishes(self.start),
            cases.loop._replace(slopes=cases.loop.slopes[:0]),
        )
        # What the model leaves out, such as Q that follows a curtailed P, must not count as a move.
        origin = self._answer(wishes, cases.voltage.copy(), _SHARP)[:, kernels.X]
        self._loop = (cases.loop if len(wishes.knots) else self._loop)._replace(
            origin=plain(origin)
        )

    def run(self, *, rough: bool = False) -> Point:
        """`rough` is for a point that only starts another descent."""
        point, damping = self.at(self.start, self.cases.voltage), 1e-4
        for _ in range(_ROUGH_STEPS if rough else _MOST_STEPS):
            model = self.linearised(point)
            enough = (
                _ENOUGH * abs(point.merit - self.setting.least_cost)
                + 1e-12 * self._swing_cost.max()
            )
            while True:
                step, hoped = self._step(point.theta, model, damping)
                if not hoped >= enough / 10:
                    return point
                trial = self.at(point.theta + step, point.voltage)
                gained = point.merit - trial.merit
                damping *= 0.2 if gained > 0.7 * hoped else 1.0 if gained > 0.2 * hoped else 6.0
                if gained > 0:
                    break
                damping = max(damping, 1e-3)
            point = trial
            if max(gained, hoped) < enough:
                break
        return point

    def parameters(self, theta: Floats) -> list[Floats]:
        return [
            part.natural @ theta[span]
            for part, span in zip(self.unknowns.parts, self.spans, strict=True)
        ]

    def at(self, theta: Floats, guess: Floats) -> Point:
        cases, voltage = self.cases, guess.copy()
        answer = self._answer(self._wishes(theta), voltage, self.setting.corner_width)
        moved = answer[:, kernels.X] - self._loop.origin
        sample = moved[: len(cases.costs)]
        slope = cases.gradients + sample @ self.plant.hessian / 2
        cost = cases.costs.mean() + np.vdot(slope, sample) / len(sample)
        excess, angle = cases.limits.excess(moved)
        penalty = self.setting.price * np.square(np.maximum(excess, 0)).sum()
        penalty += np.square(np.maximum(self._ends - self._ranges @ theta, 0)).sum()
        cost += self._ridge @ (theta - self._centre) ** 2 / 2
        merit = np.nan_to_num(cost + penalty / 2, nan=np.inf)
        return Point(theta, voltage, answer, moved, excess, angle, cost, merit)

    def linearised(self, point: Point) -> Quadratic:
        cases, count = self.cases, len(self.cases.costs)
        width = kernels.VOLTAGE_PER_WIDTH * self.setting.corner_width
        voltage, inverters = point.voltage.T.copy(), self.plant.inverters
        jacobians = [
            part.jacobian(point.theta[span], voltage[part.variable % inverters], width)
            for part, span in zip(self.unknowns.parts, self.spans, strict=True)
        ]
        by_x: Floats = cases.gradients + point.moved[:count] @ self.plant.hessian
        by_x, by_wanted = self._pull_back(point, by_x, np.arange(count))
        by_wanted = plain(by_wanted.T) / count
        pairs = zip(self.unknowns.parts, jacobians, strict=True)
        gradient = np.concatenate(
            [own[:, :count] @ by_wanted[part.variable] for part, own in pairs]
        )
        near = np.argsort(-point.excess, kind="stable")[:_MOST_HINGES]
        near = np.sort(near[point.excess[near] > -NEAR_PU])
        case, root = cases.limits.case[near], np.sqrt(self.setting.price)
        _, rows = self._pull_back(point, root * cases.limits.gradients(near, point.angle), case)
        return Quadratic(
            self._hessian(point, jacobians, by_x),
            gradient + self._ridge * (point.theta - self._centre),
            rows[:, self._owner] * np.vstack([own[:, case] for own in jacobians]).T,
            root * point.excess[near],
        )

    def _step(self, theta: Floats, model: Quadratic, damping: float) -> tuple[Floats, float]:
        hessian, gradient, rows, values = model
        hessian = hessian + np.diag(damping * self._swing_cost)
        ranges, ties = self._ranges, self.unknowns.ties
        values = np.append(values, self._ends - ranges @ theta)
        if ties is not None:
            hessian, gradient = ties.T @ hessian @ ties, ties.T @ gradient
            rows, ranges = rows @ ties, ranges @ ties
        rows = np.vstack([rows, -ranges.toarray()]) if len(self._ends) else rows
        step, hoped = hinge_step(hessian, gradient, rows, values)
        return step if ties is None else ties @ step, hoped

    def _inequalities(self) -> tuple[sparse.csr_array, Floats]:
        """Weighted, as A theta >= b."""
        weight = _STIFFNESS * np.sqrt(self.setting.price) * self.plant.groups.reach.max()
        blocks, ends = [], []
        for part in self.unknowns.parts:
            rows, least = part.inequalities()
            sizes = np.maximum(np.linalg.norm(rows @ part.natural, axis=1), 1e-12) / weight
            blocks.append(sparse.coo_array(rows @ part.natural / sizes[:, None]))
            ends.append(least / sizes)
        return sparse.csr_array(sparse.block_diag(blocks)), np.concatenate(ends)

    def _wishes(self, theta: Floats) -> Wishes:
        base = self.unknowns.base.T.copy()
        shift, corners = np.zeros(base.shape), [list[tuple[float, float]]() for _ in base]
        for part, span in zip(self.unknowns.parts, self.spans, strict=True):
            corners[part.variable] += part.add_to(
                theta[span], base[part.variable], shift[part.variable]
            )
        table = np.zeros((2, max(map(len, corners)), len(base)))
        for variable, own in enumerate(corners):
            table[:, : len(own), variable] = np.transpose(own) if own else 0.0
        base = plain(base.T)
        return Wishes(
            base, plain(shift.T) if table.size else base, plain(table[0]), plain(table[1])
        )

    def _answer(self, wishes: Wishes, voltage: Floats, width: float) -> Floats:
        answer = np.zeros((len(voltage), kernels.ANSWER_ROWS, wishes.base.shape[1]))
        run = partial(answer_cases, wishes, self.cases.bounds, self._loop, width, voltage, answer)
        in_threads(lambda rows: run(rows.start, rows.stop), _pieces(answer))
        return answer

    def _pull_back(self, point: Point, by_x: Floats, case: Ints) -> tuple[Floats, Floats]:
        """From gradients by the set-points to those by a push on them, and by what is wanted."""
        answer, (leads, follows) = point.answer, self._priority
        if len(self._loop.slopes):
            feedback = answer[:, kernels.SLOPE] * answer[:, kernels.BY_VOLTAGE]
            feedback[:, follows] += answer[:, kernels.BY_OTHER, follows] * feedback[:, leads]
            by_x, case = plain(by_x), case.astype(np.int64)
            run = partial(close_loop, self._loop, plain(feedback))
            in_threads(lambda rows: run(case[rows], by_x[rows]), _pieces(by_x))
        by_x[:, leads] += by_x[:, follows] * answer[case, kernels.BY_OTHER, follows]
        return by_x, by_x * answer[case, kernels.SLOPE]

    @property
    def _priority(self) -> tuple[slice, slice]:
        """The variables that keep their value at the rating, and those that give way."""
        disks = self.cases.bounds.radius.shape[1]
        p, q = slice(0, disks), slice(disks, 2 * disks)
        return (q, p) if self.cases.bounds.var_priority else (p, q)

    def _hessian(self, point: Point, jacobians: list[Floats], by_x: Floats) -> Floats:
        """It only steers, so it is in single precision, and leaves the closed loop out."""
        answer, (leads, follows) = point.answer[: len(by_x)], self._priority
        every = slice(0, len(by_x), -(-len(by_x) // _CURVATURE_SAMPLE))
        slope = answer[every, kernels.SLOPE].T.astype(np.float32, order="C")
        moving = (
            np.vstack([own[:, every] for own in jacobians], dtype=np.float32) * slope[self._owner]
        )
        coupling = self.plant.hessian[np.ix_(self._owner, self._owner)]
        hessian: Floats = moving @ moving.T * coupling / moving.shape[1]
        corners = by_x * answer[:, kernels.BEND]
        corners[:, leads] += (by_x * answer[:, kernels.OTHER_BEND])[:, follows] * answer[
            :, kernels.SLOPE, leads
        ] ** 2
        corners = np.maximum(corners, 0).T / len(by_x)
        for variable in np.unique(self._owner):
            pairs = zip(self.unknowns.parts, jacobians, strict=True)
            own = np.vstack([j[:, : len(by_x)] for part, j in pairs if part.variable == variable])
            places = np.flatnonzero(self._owner == variable)
            hessian[np.ix_(places, places)] += (own * corners[variable]) @ own.T
        return np.asarray(hessian + np.diag(self._ridge + 1e-6 * hessian.diagonal()))


def _pieces(table: Floats) -> list[slice]:
    """Its rows, in pieces that are each worth a thread."""
    size = max(_VALUES_A_THREAD // table.shape[-1], 1)
    return [slice(first, min(first + size, len(table))) for first in range(0, len(table), size)]
