"""Reading IEEE 8500, against OpenDSS's own time to compile and solve it. The goal is under 3.

Run as `python -m tests.benchmarks.bench_opendss_read`. Times are CPU seconds of this process.
"""

import statistics
import time

from dss_adapter import from_opendss
from dss_adapter.engine import confined
from tests.circuits import engine
from tests.shared_data import ROOT

MASTER = ROOT / "feeders/ieee8500/Master.dss"  # it writes no files
ROUNDS = 9


def seconds(work):
    start = time.process_time()
    work()
    return time.process_time() - start


def main():
    dss = engine()

    def compile_and_solve():
        with confined():
            dss.Commands(f'compile "{MASTER}"\nset maxiterations=100 maxcontroliter=100\nsolve')
        assert dss.Solution.Converged()

    rounds = [
        (seconds(compile_and_solve), seconds(lambda: from_opendss(MASTER)))
        for _ in range(1 + ROUNDS)
    ]
    theirs, ours = (statistics.median(times) for times in zip(*rounds[1:], strict=True))
    print(f"IEEE 8500, median of {ROUNDS} warm rounds")
    print(f"OpenDSS, compile and solve: {theirs:.3f} s")
    print(f"from_opendss, with its own compile and solve: {ours:.3f} s ({ours / theirs:.2f} times)")


if __name__ == "__main__":
    main()
