"""Roots by trying all 3^s faces: each switch negative, zero or positive."""

import itertools
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from .._inputs import Floats
from ._form import Form

_SMALL = 1e-9


def _faces(form: Form, x0: Floats) -> Iterator[tuple[Floats, Floats]]:
    """Per face: the point nearest to x0 that solves its equations if any does, and their null space."""
    for signature in itertools.product((-1, 0, 1), repeat=len(form.c)):
        A, a, B, b = form.piece(signature)
        on_kink = np.array(signature) == 0
        matrix, offset = np.vstack([B, A[on_kink]]), np.concatenate([b, a[on_kink]])
        U, sizes, Vt = np.linalg.svd(matrix)
        rank = int((sizes > _SMALL).sum())
        yield x0 - Vt[:rank].T @ (U[:, :rank].T @ (matrix @ x0 + offset) / sizes[:rank]), Vt[rank:]


def _is_root(form: Form, x: Floats) -> bool:
    return bool(np.abs(form(x)).max() <= _SMALL * (1 + np.abs(x).max()))


def nearest_root(form: Form, x0: ArrayLike) -> Floats | None:
    """The root at least Euclidean distance from `x0`, or None. The form's entries should be of size 1."""
    start = np.asarray(x0, float)
    found = [x for x, _ in _faces(form, start) if _is_root(form, x)]
    return min(found, key=lambda x: float(np.linalg.norm(x - start)), default=None)


def roots(form: Form) -> Floats:
    """All isolated roots, one per row. The form's entries should be of size 1."""
    n = form.J.shape[1]
    faces = list(_faces(form, np.zeros(n)))
    # A set of roots that goes on from a point does so along an edge, which lies in some null space.
    directions = [side * d for _, null in faces for d in null for side in (1, -1)]
    found: list[Floats] = []
    for x, null in faces:
        if (
            not len(null)
            and _is_root(form, x)
            and not any(np.allclose(x, other, 1e-7, 1e-7) for other in found)
        ):
            found.append(x)
    isolated = [
        x for x in found if not any(_is_root(form, x + 1e-4 * (1 + abs(x).max()) * d) for d in directions)
    ]
    return np.reshape(isolated, (-1, n))
