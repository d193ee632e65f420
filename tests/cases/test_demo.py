import ast
import json
from pathlib import Path

import pandas as pd
import pytest

import pp_dopf as dopf
from pp_dopf import cases
from pp_dopf.cases import homes
from pp_dopf.cli import main

CLOCK = pd.date_range("2024-06-03", periods=28 * 6, freq="4h", name="start")


def demo(*arguments):
    with pytest.raises(SystemExit) as stop:
        main(["demo", *map(str, arguments)])
    return stop.value.code


def meter_file(table, path):
    table.iloc[:, :20].set_axis([f"home {n}" for n in range(20)], axis=1).to_csv(path)
    return path


@pytest.mark.parametrize(
    ("case", "inverters", "finding"),
    [
        ("case1", 27, "policies at 0.97 pu"),
        ("case2", 20, "Where the links lead"),
        ("case3", 11, "Gap between phases"),
    ],
)
@pytest.mark.slow
def test_a_demo_writes_its_files_and_calls_its_data_synthetic(
    case, inverters, finding, tmp_path, capsys, monkeypatch
):
    monkeypatch.setattr(homes, "CLOCK", CLOCK)
    assert demo(case, "--out", tmp_path) == 0
    printed = capsys.readouterr().out
    assert finding in printed
    assert len(dopf.load_policies(tmp_path / "policies.json")) == inverters
    written = [(tmp_path / name).read_text("utf-8") for name in ("summary.json", "report.html")]
    assert all("The load is synthetic" in text for text in (printed, *written))


@pytest.mark.parametrize(
    ("given", "generate", "other"),
    [("load", homes.synthetic_load, "PV"), ("pv", homes.synthetic_pv, "load")],
)
@pytest.mark.slow
def test_one_file_replaces_one_kind_of_data(given, generate, other, tmp_path):
    path = meter_file(generate(CLOCK), tmp_path / "homes_kw.csv")
    assert demo("case1", "--out", tmp_path, f"--{given}", path) == 0
    summary = json.loads((tmp_path / "summary.json").read_text("utf-8"))
    assert summary["settings"]["inputs"] == {"demo": "case1", given: str(path)}
    synthetic = [note for note in summary["notes"] if "is synthetic" in note]
    assert [note.split()[1] for note in synthetic] == [other]


def test_pv_for_a_case_without_any_is_pointed_out_and_a_missing_file_named(tmp_path, capsys):
    assert demo("case2", "--out", tmp_path, "--pv", "roofs.csv", "--load", "absent.csv") == 1
    said = capsys.readouterr().err
    assert "case2 has no PV, so roofs.csv is not read" in said
    assert "absent.csv" in said


def test_the_cases_import_only_the_public_interface():
    for source in Path(cases.__file__).parent.glob("*.py"):
        for node in ast.parse(source.read_text("utf-8")).body:
            if isinstance(node, ast.ImportFrom) and node.module.startswith("pp_dopf"):
                assert node.module.startswith("pp_dopf.cases"), source.name
