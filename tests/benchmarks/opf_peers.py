"""The same work as ours, set up in pandapower, distopf and power-grid-model.

The last two are needed for the benchmark only: pip install distopf power-grid-model
"""

import time
import warnings
from contextlib import suppress

import numpy as np
import pandapower as pp

import pp_dopf as dopf
from tests.opf.studies import at_step


def runopp_seconds(net, scenarios):
    """For each scenario that `runopp` solves: least losses by reactive power, 0.9 to 1.1 pu."""
    seconds = []
    warnings.filterwarnings("ignore", category=FutureWarning, module="pandapower")
    for row in range(len(scenarios)):
        step = at_step(net, scenarios, row)
        spare = np.sqrt(np.maximum(step.sgen.sn_mva**2 - step.sgen.p_mw**2, 0))
        step.sgen["min_p_mw"] = step.sgen["max_p_mw"] = step.sgen.p_mw
        step.sgen["min_q_mvar"], step.sgen["max_q_mvar"] = -spare, spare
        for kind in ("sgen", "load", "storage", "ext_grid"):
            step[kind]["controllable"] = kind == "sgen"
        step.bus["min_vm_pu"], step.bus["max_vm_pu"] = 0.9, 1.1
        for kind in ("line", "trafo"):
            step[kind] = step[kind].drop(columns="max_loading_percent", errors="ignore")
        pp.create_poly_cost(step, step.ext_grid.index[0], "ext_grid", cp1_eur_per_mw=1.0)
        start = time.perf_counter()
        with suppress(pp.OPFNotConverged):
            pp.runopp(step, calculate_voltage_angles=False)
            seconds.append(time.perf_counter() - start)
    return seconds


def distopf_solver(master, problem):
    """A function that solves the circuit as it stands with distopf's matrix wrapper."""
    import distopf

    case = distopf.create_case(master)
    case.bus_data["v_min"], case.bus_data["v_max"] = problem.vm_min_pu, problem.vm_max_pu

    def solve():
        result = case.run_opf("loss_min", control_variable="Q", wrapper="matrix")
        assert result.converged
        return result

    return solve


def power_grid_model_solver(net, scenarios, threads):
    """A function from one of its methods to voltages by bus, with its fastest data layout."""
    import power_grid_model as pgm

    feeder = scenarios.feeder
    table = dopf.distflow_matrices(feeder).branches
    buses, elements = net.bus.index, feeder.injections
    first = np.cumsum([0, len(buses), len(table), len(elements)])
    columns = {
        "node": {"u_rated": np.full(len(buses), 1e3)},  # so that an ohm is 1 pu on 1 MVA
        "generic_branch": {
            "from_node": buses.get_indexer(table.from_bus),
            "to_node": buses.get_indexer(table.index),
            **{"from_status": 1, "to_status": 1, "theta": 0.0, "sn": 1e6},
            **{"r1": table.r_pu, "x1": table.x_pu, "k": 1 / table.ratio},
            **{"g1": 2 * table.g_to_pu, "b1": 2 * table.b_to_pu},
        },
        "sym_gen": {
            "node": buses.get_indexer([element.bus for element in elements]),
            **{"status": 1, "type": pgm.LoadGenType.const_power},
        },
        "source": {
            "node": buses.get_indexer(net.ext_grid.bus),
            **{"status": 1, "u_ref": net.ext_grid.vm_pu, "sk": 1e18},
        },
    }
    inputs = {}
    for start, (kind, values) in zip(first, columns.items(), strict=True):
        inputs[kind] = pgm.initialize_array("input", kind, len(next(iter(values.values()))))
        inputs[kind]["id"] = start + np.arange(len(inputs[kind]))
        for name, value in values.items():
            inputs[kind][name] = value
    model = pgm.PowerGridModel(inputs)
    powers = {"p_specified": 1e6 * scenarios.p_mw, "q_specified": 1e6 * scenarios.q_mvar}
    return lambda method: model.calculate_power_flow(
        calculation_method=method,
        update_data={"sym_gen": powers},
        threading=threads,
        output_component_types={"node": ["u_pu"]},
    )["node"]["u_pu"]
