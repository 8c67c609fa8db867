"""Properties of an abs-normal form."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from .. import _inputs
from .._errors import LimitError
from .._form import AbsNormalForm
from .._inputs import Floats
from .._native import Form
from .._stored import Stored

# Up to this n + s, a determinant that is zero within rounding is computed exactly.
_EXACT = 40


@dataclass(frozen=True, eq=False)
class Verdict(Stored):
    """An answer with its reason. It is true in a condition only if `holds` is True.

    `holds` is None where the work limit or rounding leaves the question open. `witness` has one
    signature or point per row, as the reason says, or is None.
    """

    __module__ = "pcsnewton.analysis"

    holds: bool | None
    reason: str
    witness: Floats | None

    def __bool__(self) -> bool:
        return self.holds is True

    def __str__(self) -> str:
        return f"{ {True: 'yes', False: 'no', None: 'open'}[self.holds] }: {self.reason}"


def _native(anf: AbsNormalForm) -> Form:
    if not isinstance(anf, AbsNormalForm):
        raise TypeError(f"an AbsNormalForm is needed, as from pn.linearize, not {type(anf).__name__}")
    return anf._form


def _verdict(anf: AbsNormalForm, answer: tuple[bool | None, str, list[list[float]], bool]) -> Verdict:
    holds, reason, witness, hinges_on_zero = answer
    if hinges_on_zero and anf.n + anf.s <= _EXACT and _is_singular(anf, witness[0]):
        holds, reason = False, "the Jacobian of the witness signature is singular"
    return Verdict(holds, reason, np.array(witness) if witness else None)


def _is_singular(anf: AbsNormalForm, signature: list[float]) -> bool:
    Z, L, J, Y = (block.toarray() for block in (anf.Z, anf.L, anf.J, anf.Y))
    bordered = np.block([[J, Y * signature], [-Z, np.eye(anf.s) - L * signature]])
    rows: list[Any] = [[Fraction(entry) for entry in row] for row in bordered.tolist()]
    while rows:
        index = next((i for i, row in enumerate(rows) if row[0]), None)
        if index is None:
            return True
        pivot = rows.pop(index)
        rows = [[a - row[0] / pivot[0] * b for a, b in zip(row[1:], pivot[1:], strict=True)] for row in rows]
    return False


def coherently_oriented(anf: AbsNormalForm, at: ArrayLike | None = None) -> Verdict:
    """Whether the Jacobians of all pieces, or of those that touch `at`, have determinants of one sign."""
    form = _native(anf)
    return _verdict(anf, form.coherently_oriented(None if at is None else _inputs.vector(at, "at", anf.n)))


def totally_switched(anf: AbsNormalForm) -> Verdict:
    """Whether each of the 2^s signatures belongs to a piece with an interior."""
    return _verdict(anf, _native(anf).totally_switched())


def bijective(anf: AbsNormalForm) -> Verdict:
    """Whether each value is taken exactly once: coherent orientation, and degree ±1."""
    return _verdict(anf, _native(anf).bijective())


def stably_bijective(anf: AbsNormalForm) -> Verdict:
    """Whether the function is bijective, and stays so under all small changes of the form's entries."""
    return _verdict(anf, _native(anf).stably_bijective())


def degree(anf: AbsNormalForm) -> int | None:
    """The mapping degree. It is None for a function that stays bounded on a ray, or past the work limit."""
    return _native(anf).degree()


def limiting_jacobians(anf: AbsNormalForm, at: ArrayLike) -> list[csr_array]:
    """The distinct Jacobians of the pieces that have an interior and touch `at`."""
    signatures = _native(anf).signatures_at(_inputs.vector(at, "at", anf.n))
    if signatures is None:
        raise LimitError("so many pieces meet at this point that listing them would exceed the work limit")
    jacobians = map(anf.jacobian, signatures)
    return list({(J.indptr.tobytes(), J.indices.tobytes(), J.data.tobytes()): J for J in jacobians}.values())
