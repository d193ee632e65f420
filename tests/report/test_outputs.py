import json
import os
from dataclasses import replace

import pandas as pd
import pytest
from sklearn.tree import DecisionTreeRegressor

import pp_dopf as dopf
from pp_dopf.report import outputs


@pytest.fixture(autouse=True)
def _without_figures(monkeypatch):
    monkeypatch.setattr(outputs, "report_html", lambda findings: " ".join(findings.notes))


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_design_writes_four_files_that_read_back(tuned, tmp_path):
    folder = tmp_path / "new" / "out"
    paths = tuned.save(str(folder))
    names = ["policies.json", "coefficients.csv", "summary.json", "report.html"]
    assert paths == [folder / name for name in names]
    assert set(contents(folder)) == set(names)
    assert dopf.load_policies(paths[0]) == tuned.policies
    stored = pd.read_csv(paths[1], float_precision="round_trip")["coefficient"]
    assert list(stored) == list(tuned.policies.coefficient_table()["coefficient"])
    assert json.loads(paths[2].read_bytes())["verdict"] == tuned.verdict


def test_a_full_disk_leaves_the_earlier_files_whole(tuned, linked, tmp_path, monkeypatch):
    tuned.save(tmp_path)
    before, room = contents(tmp_path), iter(range(3))

    def fsync(_):
        if next(room, None) is None:
            raise OSError("No space left on device")

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(dopf.DopfError, match=r"report\.html: No space"):
        linked.save(tmp_path)
    assert contents(tmp_path) == before


def test_an_evaluation_leaves_the_policy_files_alone(evaluated, linked, tmp_path):
    linked.save(tmp_path)
    before = contents(tmp_path)
    evaluated.save(tmp_path)
    changed = {name for name, text in contents(tmp_path).items() if text != before[name]}
    assert changed == {"summary.json", "report.html"}
    assert len(replace(evaluated, retrain=False).save(tmp_path)) == 2


def test_opaque_policies_warn_and_the_rest_is_written(village, tuned, tmp_path):
    result = dopf.design(village.feeder, village, regressor=DecisionTreeRegressor(max_depth=2))
    with pytest.warns(dopf.DopfWarning, match="NOT written.*DecisionTreeRegressor") as caught:
        paths = result.save(tmp_path)
    assert "earlier run" not in str(caught[0].message)
    assert set(contents(tmp_path)) == {p.name for p in paths} == {"summary.json", "report.html"}
    assert "NOT written" in json.loads(paths[0].read_text())["notes"][0]
    assert "NOT written" in paths[1].read_text()

    tuned.save(tmp_path)
    with pytest.warns(dopf.DopfWarning, match="from an earlier run"):
        result.save(tmp_path)
    assert dopf.load_policies(tmp_path / "policies.json") == tuned.policies
