"""Runs the jobs that are not finished, and keeps the folders and the overall table."""

from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from pp_dopf.errors import DopfError
from pp_dopf.fleet.jobs import Failure, Job, Outcome
from pp_dopf.fleet.names import TABLE
from pp_dopf.fleet.stamps import finished_figures, store
from pp_dopf.runtime.csv_text import csv_text
from pp_dopf.runtime.files import write_atomically
from pp_dopf.runtime.progress import stage

Backend: TypeAlias = Callable[[Sequence[Job]], Generator[tuple[Job, Outcome], None, None]]

DESIGNED, UNCHANGED, FAILED, UNFINISHED = "designed", "unchanged", "failed", "unfinished"


def run_fleet(
    jobs: Sequence[Job], out: Path, backend: Backend, tell: Callable[[str], None]
) -> pd.DataFrame:
    """Returns the table. Each feeder is stored as it ends, so an interrupted fleet can resume."""
    rows: dict[str, dict[str, Any]] = {}
    for job in jobs:
        figures = finished_figures(out / job.name, job)
        rows[job.name] = (
            {"status": UNFINISHED} if figures is None else {"status": UNCHANGED, **figures}
        )
    pending = [job for job in jobs if rows[job.name]["status"] == UNFINISHED]
    if not pending:
        return _write_table(jobs, rows, out)
    started = False
    try:
        with stage("Designing feeders", len(pending)) as advance, closing(backend(pending)) as ends:
            for job, outcome in ends:
                started = True
                rows[job.name] = _settle(job, outcome, out, tell)
                advance(1)
    except BaseException:
        if started:  # else the earlier table is still true of the folders
            _write_table(jobs, rows, out)
        raise
    return _write_table(jobs, rows, out)


def _settle(job: Job, outcome: Outcome, out: Path, tell: Callable[[str], None]) -> dict[str, Any]:
    if not isinstance(outcome, Failure):
        for warning in outcome.warnings:
            tell(f"{job.name}: {warning}")
        try:
            store(out / job.name, job, outcome)
        except DopfError as error:
            outcome = Failure(str(error))
        else:
            return {"status": DESIGNED, **outcome.figures}
    reason = " ".join(outcome.reason.split())
    tell(f"{job.name}: Error: {reason}")
    return {"status": FAILED, "error": reason}


def _write_table(jobs: Sequence[Job], rows: dict[str, dict[str, Any]], out: Path) -> pd.DataFrame:
    records = [{"feeder": job.name, "network": job.network, **rows[job.name]} for job in jobs]
    table = pd.DataFrame(records, dtype=object).set_index("feeder")
    table = table.reindex(columns=[*table.columns.drop("error", errors="ignore"), "error"])
    write_atomically({out / TABLE: csv_text(table)})
    return table
