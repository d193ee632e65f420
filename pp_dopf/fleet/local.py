"""A fleet on this machine's cores."""

import os
from collections.abc import Generator, Sequence

import joblib

from pp_dopf.fleet.isolation import Processes
from pp_dopf.fleet.jobs import Job, Outcome


def run_locally(
    jobs: Sequence[Job], *, at_once: int | None = None
) -> Generator[tuple[Job, Outcome], None, None]:
    """Yields each job as it ends. Those that run at once divide the cores between them."""
    cores = min(joblib.cpu_count(), int(os.environ.get("NUMBA_NUM_THREADS") or joblib.cpu_count()))
    at_once = min(at_once or cores, len(jobs))
    processes = Processes(threads=max(1, cores // at_once))

    def run(job: Job) -> tuple[Job, Outcome]:
        return job, processes.run(job.work)

    parallel = joblib.Parallel(
        at_once, backend="threading", batch_size=1, return_as="generator_unordered"
    )
    try:
        yield from parallel(map(joblib.delayed(run), jobs))
    finally:
        processes.close()
