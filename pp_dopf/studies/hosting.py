"""Hosting capacity: what is asked, and which study answers it."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any, Literal, TypeAlias, get_args

from threadpoolctl import threadpool_limits

from pp_dopf.errors import DopfError, require_choice, require_whole
from pp_dopf.grid.elements import Label
from pp_dopf.grid.feeder import Feeder
from pp_dopf.grid.scenarios import Scenarios, scenarios_for
from pp_dopf.opf.problem import Problem
from pp_dopf.runtime.progress import show_progress
from pp_dopf.studies.hosting_buses import capacity_by_bus
from pp_dopf.studies.hosting_feeder import FeederOptions, Learned, Where, capacity_by_control
from pp_dopf.studies.hosting_result import HostingResult

By: TypeAlias = Literal["feeder", "bus"]


def hosting_capacity(
    feeder: Feeder,
    scenarios: Scenarios | None,
    problem: Problem | None = None,
    *,
    by: By = "feeder",
    shape: Any = None,
    buses: Sequence[Label] | None = None,
    placement: Where | None = None,
    placements: int = 5,
    controls: Sequence[str] | None = None,
    rules: Learned = "feed-forward",
    max_curtailed_percent: float = 3.0,
    max_mw: float | None = None,
    seed: int = 0,
    progress: bool = False,
) -> HostingResult:
    """Find how much more PV keeps the problem's limits in every step, with the controls live.

    Parameters
    ----------
    feeder, scenarios
        Every sgen and PVSystem counts as PV. A plant's size is its nameplate in the network, or
        its peak output if that is more.
    problem
        Lines and transformers are limited only with its `max_loading_percent`.
    by
        A row for each kind of control, or the largest single plant at each bus.
    shape : Series, array or DataFrame, optional
        For new plants: the output of 1 MW in each step. A table of measured roofs, as for
        `add_pv`, counts each by its peak. By default, new plants follow the feeder's own PV.
    buses
        By bus, only these.
    placement
        The present plants grow, or half the loads get one, in proportion to their peak. By default
        the first, unless a shape is given or the feeder has no PV.
    placements
        How many random placements to draw. Each needs its own designs.
    controls
        Only these of "no control", "default settings", "tuned settings", "policies" and
        "central OPF". One that cannot run is left out with a note.
    rules
        The kind of the row "policies", as in `design`.
    max_curtailed_percent
        The share of the inverters' energy that may be lost, to curtailment or for vars.
    max_mw
        Where the search ends. By default, at 1,000 times the feeder's peak load or PV. If loadings
        are not limited, a control's ends sooner: where the PV alone would load a branch to 400 %,
        or twice as much as today if that is more.
    seed
        For the placements and the designs.
    progress
        Draw progress bars on standard error.

    Returns
    -------
    HostingResult

    Notes
    -----
    In a designed row, the first size gets a whole design, and each further one is tuned from the
    last rules that held. Where that comes out worse, those are scaled with their plants instead.
    With live taps, the search starts from what holds without control, and new designs are tried
    in steps of 5 %. The test weeks have no part in this.

    Examples
    --------
    >>> found = dopf.hosting_capacity(feeder, scenarios, controls=["no control", "central OPF"])
    >>> found.table["status"].tolist()
    ['already broken', 'binds']
    """
    scenarios = scenarios_for(feeder, scenarios)
    problem = Problem() if problem is None else problem
    if not isinstance(problem, Problem):
        raise DopfError(f"Expected a Problem, not {problem!r}. Give Problem(vm_max_pu=...).")
    options = FeederOptions(
        placement,
        placements,
        controls,
        rules,
        max_curtailed_percent,
        require_whole(seed, "seed", 0),
    )
    check_request(by, buses, options, max_mw)
    # One BLAS thread makes the answer the same on any number of cores.
    with show_progress(progress), threadpool_limits(1, "blas"):
        if by == "bus":
            return capacity_by_bus(scenarios, problem, shape, buses, max_mw)
        return capacity_by_control(scenarios, problem, shape, options, max_mw)


def check_request(
    by: By, buses: Sequence[Label] | None, options: FeederOptions, max_mw: float | None
) -> None:
    """Refuses what is wrong whatever the feeder, and what would have no effect."""
    require_choice(by, "by", get_args(By))
    options.check()
    if max_mw is not None and not (isinstance(max_mw, Real) and 0 < max_mw < math.inf):
        raise DopfError(f"max_mw is {max_mw!r}. Give a positive number of MW, or None.")
    if by == "feeder" and buses is not None:
        raise DopfError('buses are for single plants. Give by="bus" too.')
    for name, value in options._asdict().items():
        if by == "bus" and name != "seed" and value != FeederOptions._field_defaults[name]:
            raise DopfError(f'{name} is for the whole feeder. Leave it out, or by="bus".')
