"""The paper's figures of the circulation model."""

from typing import Literal

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

from .._results import Trajectory
from ..models import cardiovascular
from ..models.cardiovascular import Parameters
from ._trajectory import mark_crossings

# The atrium, the ventricle, the artery, and the valves into and out of the ventricle.
_SIDES = {
    "left": ("la", "lv", "sa1", "aorta", "mitral", "aortic"),
    "right": ("ra", "rv", "pa1", "pulmonary artery", "tricuspid", "pulmonary"),
}


def wiggers(result: Trajectory, side: Literal["left", "right"] = "left") -> Figure:
    """Pressures, volume and flows of one side of the heart, with the steps that crossed a kink."""
    if side not in _SIDES:
        raise ValueError(f"unknown side {side!r}; choose 'left' or 'right'")
    atrium, ventricle, artery, vessel, inlet, outlet = _SIDES[side]
    state = dict(zip(cardiovascular.STATES, result.y, strict=True))
    panels = {
        "pressure (mmHg)": [
            (f"p_{artery}", vessel, "tab:red"),
            (f"p_{ventricle}", "ventricle", "black"),
            (f"p_{atrium}", "atrium", "tab:orange"),
        ],
        "volume (ml)": [(f"v_{ventricle}", "ventricle", "black")],
        "flow (ml/s)": [
            (f"q_{ventricle}", f"{outlet} valve", "tab:red"),
            (f"q_{atrium}", f"{inlet} valve", "tab:orange"),
        ],
    }
    figure, axes = plt.subplots(
        3, sharex=True, figsize=(9, 6), height_ratios=[2, 1, 1.3], layout="constrained"
    )
    for ax, (quantity, curves) in zip(axes, panels.items(), strict=True):
        for name, label, colour in curves:
            ax.plot(result.t, state[name], color=colour, label=label)
        mark_crossings(ax, result, "kink crossed" if ax is axes[0] else "")
        ax.set_ylabel(quantity)
        ax.margins(x=0)
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    axes[0].set_title(f"Wiggers diagram of the {side} heart")
    axes[-1].set_xlabel("time (s)")
    return figure


def valves(result: Trajectory, parameters: Parameters | None = None) -> Figure:
    """How far each valve is open, with a dot at each step on which it is neither shut nor fully open."""
    figure, axes = plt.subplots(4, sharex=True, figsize=(9, 6), layout="constrained")
    openings = cardiovascular.valves(result.y, parameters or Parameters())
    for ax, (name, theta) in zip(axes, openings.items(), strict=True):
        moving = (theta > 0) & (theta < 1)
        ax.plot(result.t, theta, color="tab:red", linewidth=1)
        ax.plot(result.t[moving], theta[moving], ".", color="black", markersize=2, label="in transition")
        mark_crossings(ax, result)
        ax.set_yticks([0, 1], ["shut", "open"])
        ax.set(ylabel=name, ylim=(-0.1, 1.1))
        ax.margins(x=0)
    axes[0].legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, markerscale=3)
    axes[0].set_title("States of the valves")
    axes[-1].set_xlabel("time (s)")
    return figure
