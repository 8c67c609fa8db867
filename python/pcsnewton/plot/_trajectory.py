"""Any trajectory with its crossings."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._results import Trajectory


def canvas(ax: Axes | None) -> tuple[Figure, Axes]:
    ax = ax or plt.subplots(figsize=(7, 4), layout="constrained")[1]
    figure: Any = ax.figure
    return figure, ax


def mark_crossings(ax: Axes, result: Trajectory, label: str = "kink crossed") -> None:
    if len(result.crossings):
        style: Any = {"colors": "tab:blue", "alpha": 0.25, "linewidths": 1, "zorder": 0}
        ax.vlines(result.crossings.time, 0, 1, transform=ax.get_xaxis_transform(), label=label, **style)


def trajectory(
    result: Trajectory,
    components: Sequence[int] | None = None,
    *,
    labels: Sequence[str] | None = None,
    ax: Axes | None = None,
) -> Figure:
    """The chosen components, or all, over time, with a line at each kink crossed."""
    if not isinstance(result, Trajectory):
        raise TypeError(f"the result of solve_ivp or solve_dae is needed, not {type(result).__name__}")
    chosen = range(len(result.y)) if components is None else np.atleast_1d(components).tolist()
    figure, ax = canvas(ax)
    for j, label in zip(chosen, labels or [f"y[{j}]" for j in chosen], strict=True):
        ax.plot(result.t, result.y[j], label=label if labels or len(chosen) <= 10 else None)
    mark_crossings(ax, result)
    ax.set_xlabel("t")
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return figure
