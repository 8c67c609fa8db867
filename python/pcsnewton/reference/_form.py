"""The abs-normal form, dense."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._inputs import Floats


@dataclass(eq=False)
class Form:
    """z = c + Zx + L|z| and y = b + Jx + Y|z|. Calling the form gives y."""

    c: Floats
    Z: Floats
    L: Floats
    b: Floats
    J: Floats
    Y: Floats

    @classmethod
    def of(cls, anf: Any) -> "Form":
        """A copy of a `pn.AbsNormalForm`."""
        return cls(anf.c, anf.Z.toarray(), anf.L.toarray(), anf.b, anf.J.toarray(), anf.Y.toarray())

    def switches(self, x: ArrayLike) -> Floats:
        """z at x."""
        z: Floats = self.c + self.Z @ np.ravel(x)
        for k in range(len(z)):
            z[k] += self.L[k, :k] @ abs(z[:k])
        return z

    def __call__(self, x: ArrayLike) -> Floats:
        y: Floats = self.b + self.J @ np.ravel(x) + self.Y @ abs(self.switches(x))
        return y

    def piece(self, signature: ArrayLike) -> tuple[Floats, Floats, Floats, Floats]:
        """(A, a, B, b) with z = Ax + a and y = Bx + b wherever z has this signature."""
        sigma = np.diag(np.asarray(signature, float))
        inverse = np.linalg.inv(np.eye(len(self.c)) - self.L @ sigma)
        A, a = inverse @ self.Z, inverse @ self.c
        return A, a, self.J + self.Y @ sigma @ A, self.b + self.Y @ sigma @ a

    def ave(self) -> tuple[Floats, Floats]:
        """(S, ĉ) with z = ĉ + S|z| at the roots."""
        return self.L - self.Z @ np.linalg.solve(self.J, self.Y), self.c - self.Z @ np.linalg.solve(
            self.J, self.b
        )
