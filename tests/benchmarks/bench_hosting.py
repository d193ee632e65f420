"""Hosting capacity: its time beside ours and pandapower's, and its claims in the simulators.

python -m tests.benchmarks.bench_hosting [ROW ...]

Times are of the CPU, warm, and compared within one run.
"""

import time

import numpy as np
import pandas as pd
import simbench

import pp_dopf as dopf
from pp_dopf.policy.resizing import resized
from tests.benchmarks.bench_opf import run_rows, verdict
from tests.hosting import really
from tests.nets import simbench_net
from tests.shared_data import shared
from tests.studies import RURAL1, RURAL3, iowa_year, simbench_year

LOADING = dopf.Problem(max_loading_percent=100)
LIMITS = np.array([1.05, 100]) * (1 + 2e-6)
SAMPLE_STEPS, SAMPLE_BUSES = 12, 2


def cpu(work, repeats=1):
    """(the least seconds, the result)."""
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        result = work()
        seconds.append(time.process_time() - start)
    return min(seconds), result


def simbench_profiles(code, index):
    tables = simbench.get_absolute_values(simbench_net(code), profiles_instead_of_study_cases=True)
    return {key: table.set_axis(index) for key, table in tables.items() if table.size}


def sunny_week(profiles, step):
    """The steps of the binding week in which PV gives over half its most."""
    sun = profiles["sgen", "p_mw"].sum(axis=1)
    rows = really.around(sun.index, step, 7)
    return rows[sun.iloc[rows] > sun.iloc[rows].max() / 2]


def judge(name, claimed, more):
    """Each is the highest voltage, and perhaps the highest loading."""
    holds = [(np.array(peaks) <= LIMITS[: len(peaks)]).all() for peaks in (claimed, more)]
    print(
        f"  {name}: {np.round(claimed, 6)} as claimed, {np.round(more, 6)} with 2 % more "
        f"({verdict(holds == [True, False])})",
        flush=True,
    )


def buses():
    """A plant at each bus, against our yearly power flow and the same search with runpp"""
    wider = dopf.Problem(vm_max_pu=1.1)  # the first grid breaks 1.05 pu as it is
    for code, problem in ((RURAL1, wider), (RURAL3, None), (RURAL3, LOADING)):
        net, year = simbench_year(code)
        dopf.hosting_capacity(year.feeder, year[::100], problem, by="bus", buses=[1])
        flow = cpu(lambda: dopf.power_flow(year.feeder, year), 4)[0]  # noqa: B023
        own, result = cpu(lambda: dopf.hosting_capacity(year.feeder, year, problem, by="bus"))  # noqa: B023
        each = own / len(result.table)
        print(
            f"  {code}, {'with' if problem is LOADING else 'without'} loadings: {own:.1f} s, or "
            f"{each / flow:.2f} flows of {flow:.3f} s a bus "
            f"(at most 2: {verdict(each <= 2 * flow)})",
            flush=True,
        )
    profiles = simbench_profiles(code, year.index)
    for bus, row in (
        result.table.query("status == 'binds'").sample(SAMPLE_BUSES, random_state=0).iterrows()
    ):
        steps = np.linspace(0, len(year) - 1, SAMPLE_STEPS - 1, dtype=int)
        steps = np.append(steps, year.index.get_loc(row["step"]))
        seconds, size = cpu(lambda: bisected(net, profiles, bus, result.shape, steps))  # noqa: B023
        print(
            f"  bus {bus}: ours {row['pv_mw']:.4f} MW in {each:.2f} s on all steps; runpp "
            f"{size:.4f} MW in {seconds:.1f} s on {len(steps)}, the binding one among them",
            flush=True,
        )


def bisected(net, profiles, bus, shape, steps):
    """To 0.5 %, from a bracket of 0 to 1 MW."""
    low, high = 0.0, 1.0
    while high - low > 0.005 * low:
        middle = (low + high) / 2
        case = really.with_plant(net, profiles, bus, shape, middle)
        holds = (really.pandapower_peaks(*case, steps) <= LIMITS).all()
        low, high = (middle, high) if holds else (low, middle)
    return low


def feeder():
    """The table of 1-LV-rural3--2-sw against a design, and its binding weeks in pandapower"""
    net, year = simbench_year(RURAL3)
    dopf.design(year.feeder, year[::100])
    design = cpu(lambda: dopf.design(year.feeder, year, LOADING))[0]
    own, result = cpu(lambda: dopf.hosting_capacity(year.feeder, year, LOADING))
    print(
        f"{result}\n  {own:.0f} s, or {own / design:.1f} designs of {design:.1f} s "
        f"(at most 20: {verdict(own <= 20 * design)})",
        flush=True,
    )
    in_pandapower(result, net, simbench_profiles(RURAL3, year.index))


def in_pandapower(result, net, profiles):
    for name, row in result.table.iterrows():
        binding, peaks = [profiles["sgen", "p_mw"].index.get_loc(row["step"])], []
        for share, rows in (
            (1, np.union1d(sunny_week(profiles, row["step"]), binding)),
            (1.02, binding),
        ):
            case = really.grown_net(net, profiles, 1 + share * row["pv_mw"] / net.sgen.p_mw.sum())
            week = {key: table.iloc[rows] for key, table in case[1].items()}
            policies, setpoints = result.policies.get(name), None
            if name == "central OPF":
                grid = dopf.from_pandapower(case[0])
                opf = dopf.solve_opf(grid, dopf.Scenarios.from_profiles(grid, week), LOADING)
                setpoints = {("sgen", "q_mvar"): opf.q_mvar}
            elif policies and share > 1:
                policies = really.for_larger(policies, case[0], week)
            every = range(len(rows))
            peaks.append(really.pandapower_peaks(case[0], week, every, policies, setpoints))
        judge(name, *peaks)


def iowa():
    """The table of the Iowa study, regulators live, and its binding weeks in OpenDSS"""
    year = iowa_year()
    own, result = cpu(lambda: dopf.hosting_capacity(year.feeder, year))
    print(f"{result}\n  {own:.0f} s", flush=True)
    in_opendss(result)


def in_opendss(result):
    folder = shared("studies/iowa240_solar")
    load, pv = (dopf.read_meters(folder / f"{what}_kw.csv") for what in ("load", "pv"))
    for name, row in result.table.query("status == 'binds'").iterrows():
        if name == "central OPF":  # it holds the taps, which OpenDSS's own controls do not
            continue
        peaks = []
        for share in (1, 1.02):
            factor = 1 + share * row["pv_mw"] / (row["total_mw"] - row["pv_mw"])
            grid = really.read_circuit(folder / "Master.dss", factor=factor)
            year = dopf.scenarios_from_meters(grid, load=load, pv=factor * pv)
            # These taps seldom move, so the binding week depends on all the weeks before.
            steps = year[: really.around(year.index, pd.Timestamp(row["step"]), 7)[-1] + 1]
            policies = result.policies.get(name)
            peaks.append([really.opendss_peak(steps, policies and resized(policies, steps))])
        judge(name, *peaks)


if __name__ == "__main__":
    run_rows(__spec__.name, __doc__, [buses, feeder, iowa])
