"""The paper's Algorithms 1, 2 and 3."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from .._inputs import Floats
from ._enumeration import nearest_root
from ._linearize import linearize
from ._tape import Tape


def newton(
    tape: Tape,
    x0: ArrayLike,
    x1: ArrayLike | None = None,
    *,
    method: Literal["tangent", "secant", "semismooth"] = "tangent",
    maxiter: int = 50,
) -> Floats:
    """The iterates, one per row, until they come to rest or a step is not defined."""
    iterates = [np.ravel(np.asarray(x, float)) for x in (x0, x1) if x is not None]
    for _ in range(maxiter):
        x = iterates[-1]
        model = linearize(tape, *iterates[-2:]) if method == "secant" else linearize(tape, x)
        if method == "semismooth":
            _, _, B, b = model.piece(np.where(model.switches(x) < 0, -1, 1))
            following = -np.linalg.solve(B, b) if np.linalg.matrix_rank(B) == len(x) else None
        else:
            following = nearest_root(model, x)
        if following is None or np.allclose(following, x, 1e-14, 1e-14):
            break
        iterates.append(following)
    return np.array(iterates)
