"""Dense output."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _inputs
from ._inputs import Floats
from ._stored import Stored


class Interpolant(Stored):
    """The solution between the steps: `sol(t)` has shape (n,) for one time and (n, len(t)) for many.

    On each step it is the polynomial that the method itself used. Beyond `t_min` and `t_max` it
    extrapolates.
    """

    __module__ = "pcsnewton"

    def __init__(self, t: Floats, y: Floats, degrees: NDArray[np.uint8]) -> None:
        self._t, self._y, self._degrees = t, y, degrees
        self.t_min, self.t_max = float(t.min()), float(t.max())

    def __call__(self, t: ArrayLike) -> Floats:
        times = _inputs.finite(t, "t", may_be_empty=True)
        knots, at = self._t, times.ravel()
        direction = 1.0 if knots[-1] >= knots[0] else -1.0
        ends = np.searchsorted(direction * knots, direction * at).clip(1, None).clip(None, len(knots) - 1)
        degrees = np.append(0, self._degrees)[ends]
        values = self._y[:, ends]
        for degree in np.unique(degrees):
            chosen = degrees == degree
            points = ends[chosen] - np.arange(degree + 1)[:, None]
            # Differences from the newest state keep the rounding small where the steps are uneven.
            for j in range(1, degree + 1):
                others = knots[np.delete(points, j, axis=0)]
                weight = np.prod((at[chosen] - others) / (knots[points[j]] - others), axis=0)
                values[:, chosen] += weight * (self._y[:, points[j]] - self._y[:, points[0]])
        return values.reshape(len(values), *times.shape)
