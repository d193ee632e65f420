"""A comparison in plain words."""

import numpy as np
import pandas as pd

from pp_dopf.evaluation.comparison import Comparison
from pp_dopf.evaluation.metrics import CONFIDENCE
from pp_dopf.evaluation.trials import CENTRAL, NO_CONTROL, POLICIES, STANDARD
from pp_dopf.opf.outcome import OVER_PU
from pp_dopf.opf.solution import FAILED, INFEASIBLE
from pp_dopf.policy.policies import Policies, signals_of

_SAFETY = ["avoidable_steps_over", "worst_excess_pu"]
_AS_GOOD = 0.05  # a setting that loses less than this share of what is at stake does as well
_UNSEEN = 5e-5  # of the central OPF's cost: a difference that is printed as 0.00%


def verdict_of(comparison: Comparison, where: str, day: str = "day") -> str:
    """`where` names the steps, as in "the 13 test weeks". `day` is what `days` count."""
    table = comparison.table
    sentences = [
        _limits(comparison, where, day),
        _cost(table),
        _rival(table, _unit_of_excess(comparison)),
        *_trouble(comparison),
    ]
    return " ".join(sentences)


def count_of(count: float, noun: str) -> str:
    return f"{int(count):,} {noun}{'' if count == 1 else 's'}"


def _limits(comparison: Comparison, where: str, day: str) -> str:
    ours, idle = comparison.table.loc[POLICIES], comparison.table.loc[NO_CONTROL]
    steps = f"{count_of(len(comparison.days), 'step')} of {where}"
    if ours["steps_over"]:
        found = (
            f"The limits did NOT hold in {int(ours['steps_over']):,} of the {steps}, on "
            f"{count_of(ours['days_over'], day)}"
        )
    else:
        found = f"The limits held in all {steps}"
    return (
        f"{found} (without control: {count_of(idle['steps_over'], 'step')} over). With "
        f"{CONFIDENCE:.0%} confidence, at most {ours['days_over_bound_percent']:.1f}% of such "
        f"{day}s have a violation."
    )


def _against_opf(table: pd.DataFrame, name: str) -> str:
    gap = table.at[name, "gap_percent"]
    if np.isfinite(gap):
        return f"{abs(gap):.2f}% {'more' if gap >= 0 else 'less'} than the central OPF"
    cost, least = table.loc[[name, CENTRAL], "objective"]
    return f"{cost:.3g} against the central OPF's {least:.3g}"


def _cost(table: pd.DataFrame) -> str:
    ours = table.loc[POLICIES]
    text = f"The policies cost {_against_opf(table, POLICIES)}"
    if np.isfinite(ours["benefit_percent"]) and not table.at[NO_CONTROL, "steps_over"]:
        text += f", and capture {ours['benefit_percent']:.0f}% of its benefit"
    if ours["curtailed_percent"] > 0:
        text += f"; they give up {ours['curtailed_percent']:.2g}% of the available energy"
    return text + "."


def better_setting(table: pd.DataFrame) -> str | None:
    """A standard setting that is as safe as the policies and clearly cheaper."""
    name, extra, slack = _cheapest_as_safe(table)
    return name if extra < -slack else None


def _cheapest_as_safe(table: pd.DataFrame) -> tuple[str | None, float, float]:
    """Its name, what it costs more than the policies, and how much of that would not matter."""
    ours, standard = table.loc[POLICIES], table.loc[list(STANDARD)]
    as_safe = (standard[_SAFETY] <= ours[_SAFETY] + OVER_PU).all(axis=1)
    safe = standard[as_safe].dropna(subset="objective")
    if safe.empty:
        return None, np.nan, np.nan
    name = safe["objective"].idxmin()
    cost, least = table.loc[[name, CENTRAL], "objective"]
    return name, cost - ours["objective"], max(_AS_GOOD * abs(cost - least), _UNSEEN * abs(least))


def _unit_of_excess(comparison: Comparison) -> str:
    limited = comparison.model.problem.max_loading_percent is not None
    return "pu of a voltage or a rating" if limited else "pu"


def _rival(table: pd.DataFrame, unit: str) -> str:
    ours, standard = table.loc[POLICIES], table.loc[list(STANDARD)]
    name, extra, slack = _cheapest_as_safe(table)
    safest = standard.sort_values(_SAFETY, kind="stable").iloc[0]
    over = _steps_over(safest, ours, unit)
    if name is None and safest["avoidable_steps_over"] < ours["avoidable_steps_over"]:
        return f"A standard setting is over less often but further: {safest.name} has {over}."
    if name is None:
        return f"No standard setting is as safe: the best, {safest.name}, has {over}."
    cost = f"costs {_against_opf(table, name)}"
    if extra < -slack:
        return f"The policies are WORSE than a standard setting: {name} is as safe, and {cost}."
    if extra <= slack:
        return f"A standard setting would do as well: {name} is as safe, and {cost}."
    text = f"The cheapest standard setting that is as safe, {name}, {cost}."
    if safest["avoidable_steps_over"] < ours["avoidable_steps_over"]:
        as_few = table.at[name, "avoidable_steps_over"] == safest["avoidable_steps_over"]
        safer = table.loc[name] if as_few else safest
        over = _steps_over(safer, ours, unit)
        text += f" On safety alone the policies are worse: {safer.name} has {over}."
    return text


def _steps_over(setting: pd.Series, ours: pd.Series, unit: str) -> str:
    if not setting["steps_over"]:
        return "no step over"
    text = (
        f"{count_of(setting['steps_over'], 'step')} over, "
        f"by up to {setting['worst_excess_pu']:.4f} {unit}"
    )
    return text + f" against the policies' {ours['worst_excess_pu']:.4f}" * bool(ours["steps_over"])


def _trouble(comparison: Comparison) -> list[str]:
    sentences = []
    status, diagnosis = comparison.opf.status, comparison.opf.diagnosis
    unsolved = status[status.isin([INFEASIBLE, FAILED])].to_numpy()
    for kind, what in ((INFEASIBLE, "cannot hold the limits"), (FAILED, "found no solution")):
        rows = diagnosis[unsolved == kind].sort_values("shortfall", ascending=False)
        if len(rows):
            sentences.append(
                f"In {count_of(len(rows), 'step')} even the central OPF {what}. The worst is "
                f"{rows.index[0]}: {rows['message'].iloc[0]}"
            )
    if comparison.table.at[POLICIES, "avoidable_steps_over"]:
        sentences.append(f"To close the rest, {_remedies(comparison.policies)}.")
    return sentences


def _remedies(policies: Policies) -> str:
    rules = (rule for policy in policies.inverters for rule in policy.rules.values())
    if any(rule.estimator is not None for rule in rules):
        return "design with a regressor that can be tuned, such as the default"
    more = {"q": ' allow curtailment (control="pq"),', "p": ' allow reactive power (control="pq"),'}
    linked = any(signal.remote for signal in signals_of(policies))
    links = "allow more links" if linked else "add a link (links=1)"
    return f"design on more weeks,{more.get(policies.control, '')} or {links}"
