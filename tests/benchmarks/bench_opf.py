"""The AC optimal power flow and the power flow against their peers, warm and side by side.

    python -m tests.benchmarks.bench_opf [ROW ...]

We solve every scenario, on every core. Slow peers solve an even sample, and ratios are per
scenario. Each row runs in a process of its own, so that its peak memory is its own.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time

import numpy as np
import pandas as pd

import dss_adapter
import pp_dopf as dopf
from pp_dopf.runtime.threads import thread_count
from tests.benchmarks import opf_peers
from tests.opf.ieee import with_inverters
from tests.studies import RURAL1, RURAL3, simbench_year

WIDE = dopf.Problem(vm_min_pu=0.9, vm_max_pu=1.1)
FIRST_SOLVE = """
import time, pp_dopf as dopf
from tests.nets import case33bw_with_inverters
feeder, solve = dopf.from_pandapower(case33bw_with_inverters()), dopf.solve_opf
start = time.perf_counter()
solve(feeder)
print(time.perf_counter() - start)
"""


def timed(work, repeats=3):
    """(the least seconds, the result)."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    return min(seconds), result


def sample(scenarios, count):
    return scenarios[np.linspace(0, len(scenarios) - 1, count, dtype=int)]


def made_up_year(master):
    """8,760 hours of seeded load, 65 to 100 % of the script's, and of sun. The taps stay put."""
    feeder, rng = dss_adapter.from_opendss(master), np.random.default_rng(0)
    hour = np.arange(8760)[:, None] % 24
    shapes = {
        "load": 0.8 + 0.2 * np.exp(-(((hour - 19) / 3) ** 2)),
        "pvsystem": np.maximum(np.sin(np.pi * (hour - 6) / 13), 0)
        * rng.uniform(0.3, 1, hour.shape),
    }
    profiles = {}
    for kind, shape in shapes.items():
        peaks = pd.Series({e.name: e.p_mw for e in feeder.injections if e.kind == kind})
        values = shape * rng.uniform(0.8, 1.0, (len(shape), len(peaks))) * peaks.to_numpy()
        profiles[kind, "p_mw"] = pd.DataFrame(values, columns=peaks.index)
    return dopf.Scenarios.from_profiles(feeder, profiles)


def ours(scenarios, problem, repeats=3):
    """(seconds a scenario, the result)."""
    dopf.solve_opf(scenarios.feeder, scenarios[:8], problem)
    seconds, opf = timed(lambda: dopf.solve_opf(scenarios.feeder, scenarios, problem), repeats)
    print(
        f"  ours: {len(scenarios)} steps in {seconds:.3f} s, "
        f"{opf.status.value_counts().to_dict()}, {opf.details['fallback'].sum()} by the slow route"
    )
    return seconds / len(scenarios), opf


def report(own, peer, theirs, target):
    print(
        f"  {1e6 * own:.1f} us a scenario against {1e6 * theirs:.1f} us for {peer}: "
        f"{theirs / own:,.1f}x (at least {target:,}x: {verdict(theirs / own >= target)})"
    )


def verdict(met):
    return "met" if met else "MISSED"


def against_socp(code, problem, target):
    scenarios = simbench_year(code)[1]
    own, opf = ours(scenarios, problem)

    def socp(count):
        rows = sample(scenarios, count)
        return timed(lambda: dopf.solve_opf(rows.feeder, rows, problem, method="socp"), 2)

    # The difference between two sample sizes leaves the compilation out.
    (few, _), (many, relaxed) = socp(20), socp(320)
    exact = relaxed.objective[relaxed.status == "optimal"]
    apart = (opf.objective.loc[exact.index] / exact - 1).abs().max()
    print(f"  objectives agree to {apart:.1e} on the {len(exact)} of 320 steps with an exact SOCP")
    report(own, "the compile-once SOCP on Clarabel", (many - few) / 300, target)


def socp():
    """1-LV-rural3--2-sw, 0.9 to 1.1 pu, against cvxpy"""
    against_socp(RURAL3, WIDE, 300)


def runopp():
    """1-LV-rural3--2-sw, 0.9 to 1.1 pu, against pandapower"""
    net, scenarios = simbench_year(RURAL3)
    seconds = opf_peers.runopp_seconds(net, sample(scenarios, 9))[1:]  # the first one warms up
    print(f"  runopp solved {len(seconds)} of 8 steps")
    report(ours(scenarios, WIDE)[0], "runopp", np.median(seconds), 10_000)


def binding():
    """1-LV-rural1--2-sw, where 1.05 pu binds, against cvxpy"""
    against_socp(RURAL1, dopf.Problem(), 100)


def distopf():
    """IEEE 123 with 30 inverters, 0.95 to 1.05 pu"""
    with tempfile.TemporaryDirectory() as folder:
        master = with_inverters("ieee123", 30, folder)
        own, home = ours(made_up_year(master), dopf.Problem())[0], os.getcwd()  # noqa: PTH109
        try:
            theirs = timed(opf_peers.distopf_solver(master, dopf.Problem()), 6)[0]
        finally:
            os.chdir(home)  # distopf's engine follows the script
    report(own, "distopf's run_opf", theirs, 200)


def flow():
    """The power flow of 1-LV-rural3--2-sw, against power-grid-model"""
    net, scenarios = simbench_year(RURAL3)
    own, vm_pu = timed(lambda: dopf.power_flow(scenarios.feeder, scenarios).vm_pu, 5)
    solve, exact = opf_peers.power_grid_model_solver(net, scenarios, thread_count()), {}
    for method in ("iterative_current", "newton_raphson", "linear_current", "linear"):
        seconds, theirs = timed(lambda method=method: solve(method))
        apart = np.abs(theirs - vm_pu.to_numpy()).max()
        print(f"  {method}: {seconds / own:.1f} times our time, {apart:.1e} pu from our voltages")
        if apart < 1e-6:
            exact[method] = seconds / len(scenarios)
    fastest = min(exact, key=exact.get)
    report(own / len(scenarios), f"{fastest}, its fastest exact method", exact[fastest], 3)


def scaling():
    """Ten times the scenarios"""
    for code, problem in ((RURAL3, WIDE), (RURAL1, dopf.Problem())):
        scenarios = simbench_year(code)[1][:35_130]
        ratio = 10 * ours(scenarios, problem, 5)[0] / ours(sample(scenarios, 3513), problem, 5)[0]
        print(f"  {code}: {ratio:.1f} times the time (at most 11: {verdict(ratio <= 11)})")


def ieee8500():
    """IEEE 8500 with 300 inverters, 8,760 steps, 0.95 to 1.05 pu"""
    with tempfile.TemporaryDirectory() as folder:
        ours(made_up_year(with_inverters("ieee8500", 300, folder)), dopf.Problem(), 1)
    peak_memory()


def peak_memory():
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
    print(f"  peak memory of the process {peak:.2f} GB (at most 4: {verdict(peak <= 4)})")


def python(*arguments, **settings):
    command, environment = [sys.executable, *arguments], {**os.environ, **settings}
    return subprocess.run(command, env=environment, capture_output=True, text=True, check=True)


def compiling():
    """The first OPF of an install, and the first of the next process"""
    with tempfile.TemporaryDirectory() as cache:
        first, second = (python("-c", FIRST_SOLVE, NUMBA_CACHE_DIR=cache) for _ in range(2))
    seconds, announced = float(first.stdout), ["compiling" in run.stderr for run in (first, second)]
    print(
        f"  {seconds:.1f} s (under 60: {verdict(seconds < 60)}), then {float(second.stdout):.1f} s"
    )
    print(f"  announced the first time only: {verdict(announced == [True, False])}")


def startup():
    """pp-dopf --help"""
    script = "from pp_dopf.cli import main; main()"
    seconds, run = timed(lambda: python("-X", "importtime", "-c", script, "--help"))
    loaded = {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}
    light = not loaded & {"numba", "pandapower"}
    print(f"  {seconds:.2f} s; loads neither numba nor pandapower: {verdict(light)}")


def run_rows(module, description, functions):
    rows = {row.__name__: row for row in functions}
    parser = argparse.ArgumentParser(description=description.splitlines()[0])
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"of {', '.join(rows)}; default all")
    chosen = parser.parse_args().rows or list(rows)
    if unknown := set(chosen) - set(rows):
        parser.error(f"no row is called {', '.join(sorted(unknown))}")
    if len(chosen) > 1:
        runs = [subprocess.run([sys.executable, "-m", module, row]) for row in chosen]
        sys.exit(any(run.returncode for run in runs))
    print(f"{chosen[0]}: {rows[chosen[0]].__doc__} ({thread_count()} threads)", flush=True)
    rows[chosen[0]]()


if __name__ == "__main__":
    every = [socp, runopp, binding, distopf, flow, scaling, ieee8500, compiling, startup]
    run_rows(__spec__.name, __doc__, every)
