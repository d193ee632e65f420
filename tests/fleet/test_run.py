import pandas as pd
import pytest

from pp_dopf.fleet.run import run_fleet
from pp_dopf.fleet.stamps import STAMP
from tests.fleet.work import job, shout, succeed


def in_this_process(jobs):
    for each in jobs:
        yield each, each.work()


def statuses(jobs, out, backend=in_this_process):
    return run_fleet(jobs, out, backend, print)["status"].to_dict()


@pytest.fixture
def jobs(tmp_path):
    """Two jobs, which have run into tmp_path/out."""
    for name in ("oak", "elm"):
        (tmp_path / name).write_text(name)
    jobs = [job(name, shout, tmp_path / name, links=(1, 2)) for name in ("oak", "elm")]
    assert statuses(jobs, tmp_path / "out") == {"oak": "designed", "elm": "designed"}
    return jobs


def test_a_rerun_skips_what_is_finished_and_keeps_its_figures(jobs, tmp_path):
    (tmp_path / "oak").write_text("oak")  # a new date is no change
    assert set(statuses(jobs, tmp_path / "out", backend=None).values()) == {"unchanged"}
    table = pd.read_csv(tmp_path / "out/fleet.csv")
    assert list(table) == ["feeder", "network", "status", "letters", "error"]
    assert table["letters"].tolist() == [3, 3]


@pytest.mark.parametrize(
    ("file", "content"),
    [
        ("oak", "ash"),
        ("out/oak/loud.txt", "OA"),
        ("out/oak/loud.txt", None),
        (f"out/oak/{STAMP}", '{"network": "oak.dss", "sett'),
        (f"out/oak/{STAMP}", "[]"),
        (f"out/oak/{STAMP}", None),
    ],
)
def test_a_changed_input_or_a_damaged_output_is_run_again(jobs, tmp_path, file, content):
    if content is None:
        (tmp_path / file).unlink()
    else:
        (tmp_path / file).write_text(content)
    assert statuses(jobs, tmp_path / "out") == {"oak": "designed", "elm": "unchanged"}
    assert (tmp_path / "out/oak/loud.txt").read_text() == (tmp_path / "oak").read_text().upper()


@pytest.mark.parametrize("change", [{"settings": {"links": 3}}, {"network": "other/oak.dss"}])
def test_other_settings_or_another_network_are_run_again(jobs, tmp_path, change):
    changed = [jobs[0]._replace(**change), jobs[1]]
    assert statuses(changed, tmp_path / "out") == {"oak": "designed", "elm": "unchanged"}


def test_an_interrupted_fleet_says_so_and_resumes(tmp_path):
    def interrupted(jobs):
        yield jobs[0], jobs[0].work()
        raise KeyboardInterrupt

    jobs = [job("oak", succeed), job("elm", succeed)]
    with pytest.raises(KeyboardInterrupt):
        statuses(jobs, tmp_path, interrupted)
    assert pd.read_csv(tmp_path / "fleet.csv")["status"].tolist() == ["designed", "unfinished"]
    assert statuses(jobs, tmp_path) == {"oak": "unchanged", "elm": "designed"}


def test_a_folder_that_cannot_be_written_fails_only_its_feeder(tmp_path):
    (tmp_path / "oak" / "done.txt").mkdir(parents=True)
    told = []
    jobs = [job("oak", succeed), job("elm", succeed, "Warning: No unit.")]
    table = run_fleet(jobs, tmp_path, in_this_process, told.append)
    assert table["status"].tolist() == ["failed", "designed"]
    assert told[0].startswith("oak: Error: Cannot write")
    assert told[1] == "elm: Warning: No unit."
