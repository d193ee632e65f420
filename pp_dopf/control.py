"""The pandapower controllers. Saved nets name this module and these classes, so both stay."""

from pp_dopf.pp_adapter.opf_control import OpfControl
from pp_dopf.pp_adapter.policy_control import PolicyControl

__all__ = ["OpfController", "PolicyController"]


class PolicyController(PolicyControl):
    """Adds the policies of all inverters to `net.controller`, at no extra power flow.

    policies: `Policies`, or the path of a policy file.
    clock: for policies that read the time, a DatetimeIndex with a time for each step, a Series
        of times by step, or a single time.
    features: for policies that read your own columns, a DataFrame with a row for each step.

    Set `links_up` to False to make inverters with remote signals use their local rules. `counts`
    tells how often an input was out of range, a link was down or a measurement was missing.
    After a step, `net.res_sgen` has what was delivered and `net.sgen.p_mw` what was available.
    """


class OpfController(OpfControl):
    """Adds the central OPF to `net.controller`: it solves `problem` before every step.

    `method` is that of `solve_opf`; `three_phase` and `inverters` are those of `from_pandapower`.
    `counts` tells how many steps ended in each status.
    """
