"""Strategies for points and abs-normal forms."""

from typing import Any

import numpy as np
from hypothesis import strategies as st

from .._form import AbsNormalForm
from .._inputs import Floats


def points(n: int, bound: float = 2.0) -> st.SearchStrategy[Floats]:
    """Points with entries up to `bound`, on a grid that is fine but keeps 0 and ties likely."""
    entries = st.integers(-2, 2).map(lambda k: k / 2) | st.integers(-(10**6), 10**6).map(lambda k: k / 10**6)
    return st.lists(entries, min_size=n, max_size=n).map(lambda x: bound * np.array(x))


@st.composite
def _forms(
    draw: st.DrawFn, max_n: int, max_s: int, integer: bool, contraction: float | None
) -> AbsNormalForm:
    n, s = draw(st.integers(1, max_n)), draw(st.integers(0, max_s))
    random = np.random.default_rng(draw(st.integers(0, 2**32)))

    def block(*shape: int) -> Any:
        if not integer:
            return random.normal(size=shape)
        size = int(np.prod(shape))
        return np.reshape(draw(st.lists(st.integers(-2, 2), min_size=size, max_size=size)), shape).astype(
            float
        )

    c, Z, L, b, J, Y = block(s), block(s, n), np.tril(block(s, s), -1), block(n), block(n, n), block(n, s)
    if contraction is not None:
        J = J + (1 + np.abs(J).sum()) * np.eye(n)
        size = sum(np.abs(part).sum(axis=1).max(initial=0) for part in (L, Z @ np.linalg.solve(J, Y)))
        L, Y = (part * (contraction / (size or 1)) for part in (L, Y))
    return AbsNormalForm(c=c, Z=Z, L=L, b=b, J=J, Y=Y)


def forms(
    *, max_n: int = 3, max_s: int = 4, integer: bool = False, contraction: float | None = None
) -> st.SearchStrategy[AbsNormalForm]:
    """Square abs-normal forms in general position, or with small integer entries, often degenerate.

    With `contraction`, J is regular and L and Y are scaled so that ‖S − L‖∞ + ‖L‖∞ is at most that.
    """
    return _forms(max_n, max_s, integer, contraction)
