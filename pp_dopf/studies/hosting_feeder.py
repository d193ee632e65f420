"""Hosting capacity of the whole feeder, by kind of control: the steps, in order."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, Literal, NamedTuple, TypeAlias, get_args

import numpy as np
import pandas as pd

from pp_dopf.errors import DopfError, require_choice, require_whole
from pp_dopf.evaluation.fitted import spans_of
from pp_dopf.evaluation.hosting import definition, growing, placement
from pp_dopf.evaluation.hosting.growing import Capacity, Expansion
from pp_dopf.evaluation.hosting.redesign import Kind, Redesign
from pp_dopf.evaluation.hosting.tables import BROKEN, capacity_row, over_placements, table_of
from pp_dopf.evaluation.settings import settings_of
from pp_dopf.evaluation.trials import CENTRAL, NO_CONTROL, POLICIES
from pp_dopf.grid.code_profile import grid_code
from pp_dopf.grid.codes import DEFAULT_CODE
from pp_dopf.grid.scenarios import Scenarios, with_ratings
from pp_dopf.grid.split import Split, design_steps, split_by_weeks
from pp_dopf.opf.problem import Problem
from pp_dopf.opf.solve import exact_model
from pp_dopf.policy.policies import Policies
from pp_dopf.runtime.progress import stage
from pp_dopf.studies.hosting_result import HostingResult
from pp_dopf.training.standard import modes_to_try

Where: TypeAlias = Literal["existing", "random"]
Learned: TypeAlias = Literal["feed-forward", "feedback"]

DEFAULT, TUNED = "default settings", "tuned settings"
CONTROLS = (NO_CONTROL, DEFAULT, TUNED, POLICIES, CENTRAL)
_FIXED: dict[str, growing.Control] = {
    NO_CONTROL: growing.no_control,
    DEFAULT: growing.code_default,
}


class FeederOptions(NamedTuple):
    placement: Where | None = None
    placements: int = 5
    controls: Sequence[str] | None = None
    rules: Learned = "feed-forward"
    max_curtailed_percent: float = 3.0
    seed: int = 0

    @property
    def names(self) -> list[str]:
        if self.controls is None:
            return list(CONTROLS)
        return list(self.controls) if pd.api.types.is_list_like(self.controls) else [self.controls]  # type: ignore[list-item]

    def check(self) -> None:
        if self.placement is not None:
            require_choice(self.placement, "placement", get_args(Where))
        require_whole(self.placements, "placements", 1)
        require_choice(self.rules, "rules", get_args(Learned))
        if not self.names:
            raise DopfError("controls is empty. Name at least one, or leave it out for all.")
        for name in self.names:
            require_choice(name, "controls", CONTROLS)
        cap = self.max_curtailed_percent
        if isinstance(cap, bool) or not (isinstance(cap, Real) and 0 <= cap <= 100):
            raise DopfError(f"max_curtailed_percent is {cap!r}. Give a number from 0 to 100.")


def capacity_by_control(
    scenarios: Scenarios, problem: Problem, shape: Any, options: FeederOptions, max_mw: float | None
) -> HostingResult:
    problems, split, notes = _rows_to_run(scenarios, problem, options)
    installed, known = placement.installed_mw(scenarios), design_steps(scenarios.index)
    scenarios = with_ratings(scenarios, peaks_from=scenarios[known])
    where = _where(options, shape, has_pv=bool(installed.any()))
    if where == "existing":
        sun, draws = None, [placement.where_it_is(scenarios, installed)]
        placed = definition.existing_plants(installed.sum())
    else:
        sun, seeds = placement.shape_for(scenarios, shape, installed), range(options.placements)
        draws = [placement.at_random(scenarios, sun, [options.seed, k]) for k in seeds]
        placed = definition.random_plants(len(draws), options.seed, shape is None)
    if set(problems) != {NO_CONTROL}:
        exact_model(draws[0].at(1.0, slice(1)).feeder, problem)
    scale_mw, most_mw = placement.search_range(scenarios, installed, max_mw)
    expansions = [
        Expansion(
            placement=draw,
            problem=problem,
            steps=np.arange(len(scenarios)),
            most_curtailed_percent=float(options.max_curtailed_percent),
            scale_mw=scale_mw,
            most_mw=most_mw,
        )
        for draw in draws
    ]
    if max_mw is None and problem.max_loading_percent is None and set(problems) != {NO_CONTROL}:
        expansions = [each.short_of_overload(np.flatnonzero(known)) for each in expansions]
    rows, policies = {}, {}
    for name, own in problems.items():
        with stage(f"Sizing for {name}", len(draws)) as advance:
            for k, each_draw in enumerate(expansions):
                expansion = replace(each_draw, problem=own)
                if name == NO_CONTROL:
                    expansion = replace(expansion, most_mw=most_mw)
                capacity = _capacity(name, expansion, scenarios, split, options)
                rows[name, k] = capacity_row(capacity, scenarios.index, installed.sum())
                policies[name, k] = capacity.run.policies
                advance(1)
    index = pd.MultiIndex.from_tuples(rows, names=["control", "placement"])
    each = table_of(list(rows.values()), index)
    table = each.droplevel("placement") if sun is None else over_placements(each)
    shown = dict(table.get("placement", pd.Series(0, table.index)))
    steering = {name: own for name, own in problems.items() if name != NO_CONTROL}
    what = [placed, definition.period_and_limits(scenarios, problem)]
    what.append(definition.inverter_settings(steering, options.max_curtailed_percent))
    what += (
        [definition.designed_sizes(split, options.rules * (POLICIES in problems))] if split else []
    )
    notes += definition.cautions(scenarios, problem, each)
    recorded = options._replace(placement=where, placements=len(draws), controls=list(problems))
    return HostingResult(
        table=table,
        definition=" ".join(what),
        notes=(*scenarios.feeder.notes, *scenarios.notes, *notes),
        settings=settings_of(scenarios, problem, by="feeder", **recorded._asdict(), max_mw=max_mw),
        shape=None if sun is None else pd.Series(sun, scenarios.index, name="shape"),
        placements=None if sun is None else each,
        plants=_plants(table, {name: draws[k] for name, k in shown.items()}),
        policies={
            name: kept
            for name, k in shown.items()
            if (kept := policies[name, k]) and table.at[name, "status"] != BROKEN
        },
        _feeder=scenarios.feeder,
    )


def _rows_to_run(
    scenarios: Scenarios, problem: Problem, options: FeederOptions
) -> tuple[dict[str, Problem], Split | None, list[str]]:
    """A row that cannot run is an error if it was asked for, and else is left out with a note."""
    problems, split, notes = {}, None, list[str]()
    for name in (name for name in CONTROLS if name in options.names):
        try:
            own = _for_settings(problem) if name in (DEFAULT, TUNED) else problem
            if name in (TUNED, POLICIES) and split is None:
                split = split_by_weeks(scenarios.index)
                notes += split.notes
            problems[name] = own
        except DopfError as error:
            if options.controls is not None:
                raise
            notes.append(f'The row "{name}" is left out. {error}')
    return problems, split, notes


def _for_settings(problem: Problem) -> Problem:
    """With a grid code, and without curtailment if that has no volt-watt."""
    problem = replace(problem, grid_code=problem.grid_code or DEFAULT_CODE)
    code = grid_code(problem.grid_code)
    if problem.control == "pq" and code and not code.volt_watt:
        problem = replace(problem, control="q")
    modes_to_try(problem, "standard")
    return problem


def _where(options: FeederOptions, shape: Any, *, has_pv: bool) -> Where:
    where = options.placement or ("existing" if has_pv and shape is None else "random")
    if where == "existing" and (
        shape is not None or options.placements != FeederOptions().placements
    ):
        raise DopfError(
            'shape and placements are for new plants. Leave them out, or give placement="random".'
        )
    return where


def _capacity(
    name: str,
    expansion: Expansion,
    scenarios: Scenarios,
    split: Split | None,
    options: FeederOptions,
) -> Capacity:
    if name in _FIXED:
        return expansion.capacity(_FIXED[name])
    if name == CENTRAL:
        return expansion.central_capacity()
    assert split is not None
    kind: Kind = "standard" if name == TUNED else options.rules
    redesign = Redesign(expansion, split, kind, options.seed)
    capacity = redesign.capacity()
    origin = {
        "settings": settings_of(scenarios, expansion.problem, rules=kind, seed=options.seed),
        "margin_pu": redesign.margin_pu,
        "fitted": spans_of(scenarios.index, ~split.test),
    }
    policies: Policies | None = capacity.run.policies
    return capacity._replace(
        run=capacity.run._replace(policies=policies and replace(policies, origin=origin))
    )


def _plants(table: pd.DataFrame, draws: Mapping[str, placement.Placement]) -> pd.DataFrame:
    shares = {
        name: draw.plants.set_index(["kind", "name", "bus"])["share"] * table.at[name, "pv_mw"]
        for name, draw in draws.items()
    }
    return pd.concat(shares, axis=1).fillna(0.0)
