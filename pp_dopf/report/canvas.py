"""What the plots share: colours, axes, legends and names."""

from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MultipleLocator
from matplotlib.transforms import ScaledTranslation

from pp_dopf.errors import DopfError
from pp_dopf.evaluation.comparison import Comparison
from pp_dopf.evaluation.findings import Findings
from pp_dopf.evaluation.trials import CENTRAL, NO_CONTROL, POLICIES
from pp_dopf.report.survey import Day
from pp_dopf.runtime.arrays import Floats

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
GREY, BLUE, ORANGE, RED, GREEN = "#8c8c8c", "#0072b2", "#e69f00", "#c4320a", "#009e73"
PALE = "#dedede"
LINES: dict[str, dict[str, Any]] = {
    NO_CONTROL: {"color": GREY, "linewidth": 1.4},
    POLICIES: {"color": BLUE, "linewidth": 1.8},
    CENTRAL: {"color": "black", "linewidth": 1.0, "linestyle": (0, (2, 2))},
}
_LONGEST_NAME = 28
_DURATION_POINTS = 1001


def comparison_of(result: Findings) -> Comparison:
    if not isinstance(result, Findings):
        raise DopfError(
            f"Cannot plot a {type(result).__name__}. Give the result of design or evaluate."
        )
    return result._comparison


def prepared(ax: Axes | None, title: str) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt  # only here, so that `plt.show()` and notebooks find it

        ax = plt.figure(figsize=(7, 4), layout="constrained").add_subplot()
    ax.set_title(title, loc="left", fontsize="medium", fontweight="bold")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def with_legend(ax: Axes, columns: int = 4) -> Axes:
    """Below the axes, where it hides no data."""
    inches = -(36 if ax.get_xlabel() else 22 if ax.axison else 0) / 72
    below = ax.transAxes + ScaledTranslation(0, inches, ax.figure.dpi_scale_trans)
    ax.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=below,
        ncols=columns,
        frameon=False,
        fontsize="small",
        borderaxespad=0,
        columnspacing=1.0,
        labelspacing=0.9,
        handlelength=1.5,
        handletextpad=0.5,
    )
    return ax


def as_text(name: object) -> str:
    """A user's name on one short line, which matplotlib does not take for mathematics."""
    text = "".join(each if each.isprintable() else " " for each in str(name))
    if len(text) > _LONGEST_NAME:
        half = _LONGEST_NAME // 2
        text = f"{text[: half - 1]}…{text[-half:]}"
    return text.replace("$", r"\$") if mpl.rcParams["text.parse_math"] else text


def plot_day(ax: Axes, day: Day, values: Floats, name: str, *, labelled: bool = True) -> None:
    """`values` has one for each step of the day."""
    marker = "o" if len(day.rows) == 1 else None
    ax.plot(day.x, values, marker=marker, label=name if labelled else None, **LINES[name])
    ax.set_xlabel("hour" if day.clocked else "step")
    if day.clocked and 12 <= np.ptp(day.x) <= 24:
        ax.xaxis.set_major_locator(MultipleLocator(3))
    ax.margins(x=0)


def plot_duration(ax: Axes, values: Floats, name: str, *, labelled: bool = True) -> None:
    """The values of the steps that converged, sorted from the highest to the lowest."""
    falling = np.sort(values[np.isfinite(values)])[::-1]
    share = np.linspace(0, 100, len(falling))
    kept = np.linspace(0, len(falling) - 1, min(len(falling), _DURATION_POINTS)).round().astype(int)
    ax.plot(share[kept], falling[kept], label=name if labelled else None, **LINES[name])
    ax.set_xlabel("% of the test steps above this value")
    ax.margins(x=0.01)
