"""A problem with its solution."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._inputs import Floats


@dataclass
class Run:
    """`F(t, y)` is the right-hand side if `is_ode`, else `F(t, y, yp)` is the residual.

    `exact(times)` has one column per time, and `source` says how the problem was made.
    """

    F: Callable[..., Any] = field(repr=False)
    t_span: tuple[float, float]
    y0: Floats
    exact: Callable[[Floats], Floats] = field(repr=False)
    source: str
    is_ode: bool = True


def decades(random: np.random.Generator, low: float, high: float) -> float:
    """A number between 10**low and 10**high, as likely in one decade as in another."""
    return float(10 ** random.uniform(low, high))
