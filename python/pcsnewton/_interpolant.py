"""Dense output."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _inputs
from ._inputs import Floats
from ._stored import Stored

Degrees = NDArray[np.uint8]


class Interpolant(Stored):
    """The solution between the steps: `sol(t)` has shape (n,) for one time and (n, len(t)) for many.

    On each step it is the polynomial that the method itself used. Beyond `t_min` and `t_max` it
    extrapolates.
    """

    __module__ = "pcsnewton"
    _format = 2

    def __init__(self, t: Floats, y: Floats, degrees: Degrees, terms: Floats | None = None) -> None:
        """Each step has as many rows of `terms` as its degree: the coefficients of θ, θ², ..., where θ goes
        from 0 at its end to −1 at its start. Without degrees the steps are lines. Without terms, each
        polynomial passes through the states before it.
        """
        self._t, self._y, self._degrees = t, y, degrees
        self._terms = _through_states(t, y, degrees) if terms is None else terms
        self._starts = np.cumsum(degrees, dtype=np.int64) - degrees
        self.t_min, self.t_max = float(t.min()), float(t.max())

    def __setstate__(self, state: Any) -> None:
        super().__setstate__(state)
        if state["format"] == 1:
            Interpolant.__init__(self, self._t, self._y, self._degrees)

    def __call__(self, t: ArrayLike) -> Floats:
        times = _inputs.finite(t, "t", may_be_empty=True)
        knots, at = self._t, times.ravel()
        direction = 1.0 if knots[-1] >= knots[0] else -1.0
        ends = np.searchsorted(direction * knots, direction * at).clip(1, None).clip(None, len(knots) - 1)
        ends[at == knots[0]] = 0
        values, moves = self._y[:, ends], np.flatnonzero(ends)
        steps = ends[moves] - 1
        theta = (at[moves] - knots[steps + 1]) / (knots[steps + 1] - knots[steps])
        values[:, moves] += self._change(steps, theta)
        return values.reshape(len(values), *times.shape)

    def _change(self, steps: NDArray[np.intp], theta: Floats) -> Floats:
        if not self._degrees.size:
            return theta * (self._y[:, steps + 1] - self._y[:, steps])
        degrees, change = self._degrees[steps], np.zeros((len(steps), len(self._y)))
        for power in range(degrees.max(initial=0), 0, -1):
            has = degrees >= power
            change[has] = (change[has] + self._terms[self._starts[steps[has]] + power - 1]) * theta[has, None]
        return change.T


def _through_states(t: Floats, y: Floats, degrees: Degrees) -> Floats:
    terms, starts = np.empty((int(degrees.sum()), len(y))), np.cumsum(degrees, dtype=np.int64) - degrees
    for degree in np.unique(degrees):
        ends, powers = np.flatnonzero(degrees == degree)[:, None] + 1, np.arange(1, degree + 1)
        theta = (t[ends - powers] - t[ends]) / (t[ends] - t[ends - 1])
        changes = y.T[ends - powers] - y.T[ends]
        terms[starts[ends - 1] + powers - 1] = np.linalg.solve(theta[..., None] ** powers, changes)
    return terms
