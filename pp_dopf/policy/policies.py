"""The policies of a feeder, and the set-points that they give."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from html import escape
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from pp_dopf.errors import DopfError
from pp_dopf.grid.code_profile import grid_code
from pp_dopf.grid.curves import Response
from pp_dopf.grid.setpoints import Setpoints
from pp_dopf.policy.ability import capability_and_curves
from pp_dopf.policy.exports.files import Format, export
from pp_dopf.policy.field_table import coefficient_table
from pp_dopf.policy.file import read_text, to_text
from pp_dopf.policy.file_limits import MAX_BYTES
from pp_dopf.policy.policy import Output, PolicySet, outputs_of
from pp_dopf.policy.rule import Rule
from pp_dopf.policy.signals import Readings, Signal
from pp_dopf.runtime.arrays import Bools, Floats
from pp_dopf.runtime.files import require_finished, write_atomically

COUNTS = ("steps", "out_of_range", "link_down", "missing")


class Action(NamedTuple):
    """What the policies do, and why. Every array is (steps, inverters).

    Where policies read the voltage, `response` gives their set-points once that is known. Until
    then their `setpoints` are the safe ones: no curtailment, and the Q nearest to zero.
    """

    setpoints: Setpoints  # saturated
    wanted: Setpoints  # before saturation
    out_of_range: Bools  # an input was clipped to its training range
    link_down: Bools  # the local rule stood in
    missing: Bools  # a measurement was missing: no curtailment, and the Q nearest to zero
    response: Response | None = None

    def counts(self, live: Bools) -> Bools:
        """(inverters, COUNTS) of a single step, for the inverters that are `live`."""
        return (np.vstack([live, self.out_of_range, self.link_down, self.missing]) & live).T


@dataclass(frozen=True, repr=False, kw_only=True)
class Policies(PolicySet):
    """One policy for each inverter. `print(policies)` shows their formulas; `len()` counts them.

    Get them from a `Result` or from `load_policies`.

    Attributes
    ----------
    control, capability, grid_code
        Those of the `Problem` that they were designed for.
    origin : mapping
        A record of the design, as plain data.
    """

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the policy file. An earlier file stays whole if this fails."""
        write_atomically({Path(path): to_text(self)})

    def export(self, folder: str | os.PathLike[str], format: Format = "epri") -> list[Path]:
        """Write standard settings as files that inverters, utilities or OpenDSS load.

        The settings are first checked against their grid code. An earlier export stays whole if
        this one fails.

        Parameters
        ----------
        folder
            It is made if need be.
        format
            "epri" (EPRI's Common File Format), "sunspec" and "ieee2030.5" have files for each
            inverter, named as in sgen_3.csv. "csv" is one table, settings.csv. "opendss" is
            settings.dss, to redirect after the master.

        Returns
        -------
        list of Path
            The files written.

        Examples
        --------
        >>> [path.name for path in standard.policies.export("modbus", format="sunspec")]
        ['sgen_0.json', 'sgen_1.json']
        """
        return export(self, folder, format)

    def coefficient_table(self) -> pd.DataFrame:
        """One row a term, in MW and Mvar, for a gateway that does not have this package.

        Returns
        -------
        pandas.DataFrame
            The manual's page on the policy file has its columns. For standard settings it is the
            table that `export` writes.

        Examples
        --------
        >>> result.policies.coefficient_table()["output"].unique().tolist()
        ['q_mvar']
        """
        return coefficient_table(self)

    def __len__(self) -> int:
        return len(self.inverters)

    def __repr__(self) -> str:
        code = grid_code(self.grid_code)
        under = f", grid_code={code.name!r}" if code else ""
        return f"<Policies for {len(self)} inverters, control={self.control!r}{under}>"

    def __str__(self) -> str:
        return "\n".join(
            f"{who}: {output}{' =' * (output in outputs_of('pq'))} {rule}"
            for who, output, rule in self._formulas()
        )

    def _repr_html_(self) -> str:
        table = pd.DataFrame(self._formulas(), columns=["inverter", "output", "rule"])
        # The classes keep notebooks from typesetting a name with dollar signs as mathematics.
        rows = table.to_html(index=False, max_rows=60, classes="tex2jax_ignore mathjax_ignore")
        return f"<p>{escape(repr(self).strip('<>'))}</p>{rows}"

    def _formulas(self) -> list[tuple[str, str, str]]:
        return [
            (f"{policy.kind} {policy.label}{when}", output, str(rule))
            for policy in self.inverters
            for when, rules in (
                ("", policy.settings.described() if policy.settings else policy.rules),
                (" without links", policy.local_rules),
            )
            for output, rule in rules.items()
        ]


PoliciesOrPath: TypeAlias = Policies | str | os.PathLike[str]


def load_policies(path: str | os.PathLike[str]) -> Policies:
    """Read and validate a policy file.

    Parameters
    ----------
    path
        JSON in UTF-8 or UTF-16, of at most 32 MB, 2 million values, 20,000 keys in one object and
        64 levels of nesting.

    Returns
    -------
    Policies

    Raises
    ------
    DopfError
        With the place and the remedy, if the file is cut short, foreign or from a newer release;
        or has an unknown, missing or repeated field, a number that is not finite, a wrong unit, a
        term that reads an unlisted input, or a curve that rises with the voltage.

    Examples
    --------
    >>> len(dopf.load_policies("out/policies.json"))
    2
    """
    if not isinstance(path, str | os.PathLike):
        raise DopfError(f"Expected a path, not {type(path).__name__}. Give that of a policy file.")
    require_finished(Path(path))
    try:
        with Path(path).open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise DopfError(
            f"Cannot read {path}: {error.strerror}. Give the path of the policies.json that "
            "pp-dopf design or Policies.save wrote."
        ) from error
    return from_text(content, os.fspath(path))


def from_text(text: str | bytes, source: str = "The policy text") -> Policies:
    return Policies(**vars(read_text(text, source)))


def as_policies(given: PoliciesOrPath) -> Policies:
    policies = load_policies(given) if isinstance(given, str | os.PathLike) else given
    if not isinstance(policies, Policies) or not len(policies):
        raise DopfError(
            f"The {type(policies).__name__} given as policies holds no policies. "
            "Give result.policies or the path of a policy file."
        )
    return policies


def signals_of(policies: Policies) -> set[Signal]:
    return {signal for policy in policies.inverters for signal in policy.signals}


def act(policies: Policies, shown: Readings, true: Readings | None = None) -> Action:
    """Run the policies. The inverters of the readings are those of `policies`, in their order.

    The rules read what is `shown`, but what an inverter can do depends on what is `true`.
    Where the available P is missing, so is the P returned, and Q is zero.
    """
    shown = _with_stored_ratings(policies, shown)
    readings = _with_stored_ratings(policies, true) if true else shown
    scheduled = readings.scheduled
    values = np.zeros((4, *scheduled.p_mw.shape))
    out_of_range, link_down, missing = np.zeros((3, *scheduled.p_mw.shape), dtype=bool)
    for i, policy in enumerate(policies.inverters):
        own, outside, blind = _run(policy.rules, shown, i)
        if policy.local_rules and blind.any():
            local, local_outside, local_blind = _run(policy.local_rules, shown, i)
            own, outside = np.where(blind, local, own), np.where(blind, local_outside, outside)
            link_down[:, i], blind = blind & ~local_blind, blind & local_blind
        values[:, :, i], out_of_range[:, i], missing[:, i] = own, outside, blind
    change, q_mvar, *shift = values
    unknown = ~np.isfinite(scheduled.p_mw)
    sets_q = ["q" in policies.control or bool(each.settings) for each in policies.inverters]
    idle = Setpoints(scheduled.p_mw, np.where(sets_q, 0.0, scheduled.q_mvar))
    wanted = Setpoints(idle.p_mw + change, idle.q_mvar + q_mvar)
    able, curves = capability_and_curves(policies, readings)
    response = Response(curves, wanted, Setpoints(*shift), able)
    waiting = [policy.reads_voltage for policy in policies.inverters]
    powers = np.array(able.saturate(Setpoints(*np.where(waiting, idle, wanted))))
    if by_power := [i for i, p in enumerate(policies.inverters) if p.settings and not waiting[i]]:
        powers[..., by_power] = response.select(slice(None), np.array(by_power)).at(1.0)
        wanted = Setpoints(*np.array(wanted))  # a copy, as the response holds the other
        wanted.q_mvar[:, by_power] = powers[1][:, by_power]
    setpoints = Setpoints(powers[0], np.where(unknown, 0.0, powers[1]))
    answer = _held(response, missing, idle) if any(waiting) else None
    return Action(setpoints, wanted, out_of_range, link_down, missing | unknown, answer)


def _held(response: Response, steps: Bools, setpoints: Setpoints) -> Response:
    """The response, but for these steps, in which it gives `setpoints` at any voltage."""
    if not steps.any():
        return response
    able = response.able
    p_mw, q_mvar = able.saturate(setpoints)
    held = {"p_min": p_mw, "p_max": p_mw, "q_min": q_mvar, "q_max": q_mvar}
    bounds = {name: np.where(steps, value, getattr(able, name)) for name, value in held.items()}
    return response._replace(able=able._replace(**bounds))  # type: ignore[arg-type,unused-ignore]


def _with_stored_ratings(policies: Policies, readings: Readings) -> Readings:
    """Where the network gives no rating, both the spare capacity and saturation use ours."""
    rating = readings.limits["rating_mva"]
    if not np.isnan(rating).any():
        return readings
    rating = np.where(
        np.isnan(rating), [policy.rating_mva for policy in policies.inverters], rating
    )
    return replace(readings, limits={**readings.limits, "rating_mva": rating})


def _run(
    rules: Mapping[Output, Rule], readings: Readings, inverter: int
) -> tuple[Floats, Bools, Bools]:
    """The rules' values, where an input is out of range, and where one is missing.

    The values are (4, steps): the change of P, Q, and the compensation of the voltage for each.
    """
    values = np.zeros((4, len(readings.p_mw)))
    outside, blind = np.zeros((2, len(readings.p_mw)), dtype=bool)
    for row, output in enumerate(outputs_of("pq")):
        if rule := rules.get(output):
            table = readings.table(rule.signals, inverter)
            outside |= rule.outside_range(table)
            if not (known := np.isfinite(table)).all():
                blind, table = blind | ~known.all(axis=1), np.nan_to_num(table)
            values[row], values[2 + row] = rule(table), rule.compensation(table)
    return np.where(blind, 0.0, values), outside & ~blind, blind
