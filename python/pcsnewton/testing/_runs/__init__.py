"""Initial value problems whose solutions are known without a time stepper.

Each family has a file, and draws a `Run` from a random generator. All are well conditioned: an error made
on the way does not grow by much, so the error of a sound integrator is a modest multiple of its tolerance.
"""

from collections.abc import Callable
from typing import Literal

import numpy as np
from hypothesis import strategies as st

from .bands import banded, clamped
from .forced import forced
from .manufactured import manufactured_dae, manufactured_ode
from .regions import excursions, piecewise_linear
from .run import Run

Family = Literal["forced", "piecewise_linear", "excursions", "banded", "clamped", "nonlinear", "dae"]

FAMILIES: dict[Family, Callable[[np.random.Generator], Run]] = {
    "forced": forced,
    "piecewise_linear": piecewise_linear,
    "excursions": excursions,
    "banded": banded,
    "clamped": clamped,
    "nonlinear": manufactured_ode,
    "dae": manufactured_dae,
}

__all__ = ["FAMILIES", "Run", "runs", "seeded"]


def seeded(family: Family, seed: int) -> Run:
    run = FAMILIES[family](np.random.default_rng(seed))
    run.source = f"{family} {seed}: {run.source}"
    return run


def runs(*families: Family) -> st.SearchStrategy[Run]:
    """ODEs and DAEs with exact solutions, stiff and not, from these families or from all.

    "forced": linear systems under humps, ramps, steps, pulse trains, narrow smooth pulses and tables.
    "piecewise_linear": oscillators with kinks and jumps in the state.
    "excursions": an unknown that gathers what happens while a quiet state is briefly past a switch.
    "banded", "clamped": a speed that jumps in thin bands, and an integrator that is held at its limits.
    "nonlinear", "dae": manufactured solutions, the second with algebraic unknowns that amplify and jump.
    """
    if unknown := set(families) - set(FAMILIES):
        raise ValueError(f"unknown family {unknown.pop()!r}; choose among {', '.join(map(repr, FAMILIES))}")
    return st.builds(seeded, st.sampled_from(families or tuple(FAMILIES)), st.integers(0, 2**32))
