"""What a design reports beside its comparison."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from pp_dopf.evaluation.comparison import Comparison
from pp_dopf.evaluation.ranking import better_setting
from pp_dopf.evaluation.trials import CENTRAL, POLICIES, run_trial
from pp_dopf.evaluation.verdict import count_of
from pp_dopf.information.assessment import Information, assess
from pp_dopf.opf.solution import OPTIMAL
from pp_dopf.policy.policies import Policies
from pp_dopf.policy.policy import outputs_of
from pp_dopf.policy.signals import Signal
from pp_dopf.training.trainer import Trained
from pp_dopf.training.training_set import TrainingSet, output_of


def information_of(
    training_set: TrainingSet, local: Sequence[Signal], comparison: Comparison, seed: int
) -> dict[str, Information]:
    """Bits are counted on the design weeks, and the error on the test weeks."""
    training_set, policies = training_set[training_set.solved], comparison.policies
    inputs = [training_set.inputs(local, i) for i in range(len(policies))]
    predicted = training_set.run(policies).setpoints
    ours, central = (comparison.trials[name].setpoints for name in (POLICIES, CENTRAL))
    errors = {"p_change_mw": ours.p_mw - central.p_mw, "q_mvar": ours.q_mvar - central.q_mvar}
    return {
        output: assess(
            inputs,
            training_set.targets(output),
            output_of(predicted, training_set.readings.scheduled, output),
            days=training_set.days,
            held_out_error=np.sqrt(np.square(errors[output]).mean(axis=0)),
            names=comparison.model.feeder.inverter_names,
            seed=seed,
        )
        for output in outputs_of(policies.control)
    }


def regression_table(trained: Trained) -> pd.DataFrame | None:
    if not trained.regression:
        return None
    return pd.concat(trained.regression, names=["inverter", "output", "term"], sort=False)


def communication_table(
    comparison: Comparison, by_budget: Sequence[Policies], kept: int, noun: str
) -> pd.DataFrame:
    model, scenarios = comparison.model, comparison.scenarios
    trials = {
        count_of(count, noun): run_trial(model, scenarios, policies)
        for count, policies in enumerate(by_budget)
    }
    trials["links down"] = run_trial(model, scenarios, by_budget[kept], links_up=False)
    table = comparison.rows(trials).rename_axis("communication")
    return table.assign(kept=np.arange(len(table)) == kept)


def training_notes(
    training_set: TrainingSet, trained: Trained, tune: bool, comparison: Comparison
) -> list[str]:
    notes = []
    others = Counter(training_set.status[training_set.status != OPTIMAL])
    if others:
        counts = ", ".join(f"{status} in {count:,}" for status, count in others.items())
        left_out = " The failed ones were left out of the fit." * (not training_set.solved.all())
        notes.append(
            f"Of the {len(training_set.days):,} steps designed on, the OPF's status was {counts}."
            f"{left_out}"
        )
    if trained.in_vain:
        notes.append(
            "Tuned rules broke a limit in most design steps, as the imitation does, so the "
            "policies only imitate. Regulators undo what inverters do: check that their set-points "
            "and bands lie within the limits."
        )
    elif tune and not trained.tuned:
        notes.append("This regressor has no coefficients to tune, so the policies only imitate.")
    if outside := int(comparison.action.out_of_range.any(axis=1).sum()):
        inverters = np.flatnonzero(comparison.action.out_of_range.any(axis=0)).tolist()
        most = comparison.inputs_out_of_range(inverters)[0]
        notes.append(
            f"In {count_of(outside, 'test step')} an input was outside its training range, and "
            f"was clipped to it; most often {most}."
            + " The time of year needs a whole year of data."
            * most.startswith("year_")
        )
    return notes


def tested(comparison: Comparison) -> dict[str, float | None]:
    """The test's figures as a policy file keeps them, for later evaluations to compare with."""
    row = comparison.table.loc[POLICIES]
    names = (
        "steps_over",
        "avoidable_steps_over",
        "days_over_bound_percent",
        "gap_percent",
        "benefit_percent",
    )
    figures = {name: float(row[name]) if np.isfinite(row[name]) else None for name in names}
    beaten = better_setting(comparison.table) is not None
    return {"steps": len(comparison.days), **figures, "beaten": beaten}
