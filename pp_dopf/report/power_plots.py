"""Losses, and the power at the feeder's head."""

import numpy as np
from matplotlib.axes import Axes

from pp_dopf.evaluation.findings import Findings
from pp_dopf.evaluation.trials import POLICIES
from pp_dopf.report import canvas
from pp_dopf.report.canvas import BLUE, GREY, LINES, PALE


def losses(result: Findings, *, ax: Axes | None = None) -> Axes:
    """The mean losses of each row of the comparison. Rows that break a limit are hatched."""
    table = canvas.comparison_of(result).table
    ax = canvas.prepared(ax, "Mean losses")
    y, kw = np.arange(len(table)), table["losses_kw"].to_numpy()
    ours, over = table.index == POLICIES, table["steps_over"].to_numpy() > 0
    for rows, hatch in ((~over, None), (over, "////")):
        colours = [BLUE if each else PALE for each in ours[rows]]
        bars = ax.barh(y[rows], kw[rows], color=colours, edgecolor=GREY, linewidth=0.5, hatch=hatch)
        ax.bar_label(bars, fmt="{:,.3f}", padding=3, fontsize="small")
    ax.set_yticks(y, table.index)
    ax.set_ylim(len(table) - 0.4, -0.6)
    ax.margins(x=0.22)
    ax.set_xlabel("kW" + " (hatched: breaks a limit)" * bool(over.any()))
    return ax


def head_power(result: Findings, *, ax: Axes | None = None) -> Axes:
    """Duration curves of the active power that the feeder draws; below zero it exports."""
    comparison = canvas.comparison_of(result)
    ax = canvas.prepared(ax, "Power at the feeder's head")
    for name in LINES:
        canvas.plot_duration(ax, 1e3 * comparison.trials[name].outcome.head_p_mw, name)
    ax.axhline(0, color=PALE, linewidth=1, zorder=0)
    ax.set_ylabel("kW drawn")
    return canvas.with_legend(ax)
