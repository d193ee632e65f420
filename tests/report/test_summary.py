"""A summary of format 1 must open in every release. Never rewrite the fixture."""

import json
from pathlib import Path

import pandas as pd
import pytest

import pp_dopf as dopf
from pp_dopf.evaluation.settings import problem_from
from pp_dopf.report.summary import read_summary, summary_text

FIXTURE = Path(__file__).parents[1] / "fixtures" / "format1" / "summary.json"


def strictly(result):
    return json.loads(summary_text(result), parse_constant=pytest.fail)


def test_format_1_opens():
    summary = read_summary(FIXTURE)
    assert (summary["feeder"], summary["inverters"], summary["retrain"]) == ("village", 3, True)
    assert summary["test"]["steps"] == 168
    table = pd.DataFrame(summary["table"]).set_index("control")
    assert table.loc[["no control", "central OPF"], "steps_over"].tolist() == [55, 0]
    assert summary["replay"]["simulator"] == "pandapower"
    assert problem_from(summary["settings"]["problem"]).control == "pq"


@pytest.mark.parametrize(
    ("name", "key"), [("linked", "table"), ("linked", "communication"), ("evaluated", "stress")]
)
def test_new_summaries_keep_the_keys_of_format_1(name, key, request):
    old, new = read_summary(FIXTURE), strictly(request.getfixturevalue(name))
    assert old.keys() <= new.keys()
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


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": "pp-dopf-policies"}, "is not a summary"),
        ({"version": 2}, "Upgrade pp-dopf"),
        ({"version": True}, "no release wrote"),
        ({"version": "1"}, "no release wrote"),
        ({"table": None}, "'table' is missing or mistyped"),
    ],
)
def test_a_changed_file_is_refused(change, message, tmp_path):
    path = tmp_path / "summary.json"
    path.write_text(json.dumps(read_summary(FIXTURE) | change))
    with pytest.raises(dopf.DopfError, match=message):
        read_summary(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [(None, "Cannot read"), (b"", "cut short"), (b"\xff{", "not valid JSON"), (b"[]", "lacks")],
)
def test_what_is_no_summary_is_refused(content, message, tmp_path):
    path = tmp_path / "summary.json"
    if content is not None:
        path.write_bytes(content)
    with pytest.raises(dopf.DopfError, match=message):
        read_summary(path)


def test_keys_that_a_later_release_adds_are_let_through(tmp_path):
    path = tmp_path / "summary.json"
    path.write_text(json.dumps(read_summary(FIXTURE) | {"later": 1}))
    assert read_summary(path)["later"] == 1
