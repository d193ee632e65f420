"""What reads a summary of format 1 must go on working. Never rewrite the fixture."""

import json
from pathlib import Path

import pandas as pd
import pytest

import pp_dopf as dopf
from pp_dopf.evaluation.settings import problem_from
from pp_dopf.report.summary import summary_text

FIXTURE = Path(__file__).parents[1] / "fixtures" / "format1" / "summary.json"
FORMAT_1 = json.loads(FIXTURE.read_bytes())


def strictly(result):
    return json.loads(summary_text(result), parse_constant=pytest.fail)


def test_the_problem_of_format_1_can_be_rebuilt():
    assert problem_from(FORMAT_1["settings"]["problem"]).control == "pq"


@pytest.mark.parametrize(
    ("name", "key"), [("linked", "table"), ("linked", "communication"), ("evaluated", "stress")]
)
def test_new_summaries_keep_the_keys_of_format_1(name, key, request):
    old, new = FORMAT_1, strictly(request.getfixturevalue(name))
    assert (new["format"], new["version"]) == (old["format"], old["version"])
    for field, value in old.items():
        assert new[field] is None or value is None or type(new[field]) is type(value), field
    assert old[key][0].keys() <= new[key][0].keys()


def test_the_table_is_stored_in_full_with_null_for_nan(tuned):
    assert tuned.table.isna().any(axis=None)
    stored = pd.DataFrame(strictly(tuned)["table"]).set_index("control").astype(float)
    pd.testing.assert_frame_equal(stored, tuned.table.astype(float), check_exact=True)


def test_the_settings_repeat_the_design(village, linked):
    settings = strictly(linked)["settings"]
    options = {key: settings[key] for key in ("method", "tune", "features", "links", "seed")}
    again = dopf.design(village.feeder, village, problem_from(settings["problem"]), **options)
    assert summary_text(again) == summary_text(linked)
    assert settings["versions"]["pandas"] == pd.__version__


def test_an_evaluation_stores_its_advice_and_stresses(evaluated):
    summary = strictly(evaluated)
    assert summary["retrain"] is True
    assert summary["reasons"] == list(evaluated.reasons)
    steps = [row["step"] for row in summary["stress"]]
    assert [step is None for step in steps] == list(evaluated.stress["step"].isna())
    assert None in steps
