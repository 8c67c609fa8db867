"""Piecewise linear solvers. Each returns a root, or None."""

import numpy as np
from numpy.typing import ArrayLike

from .._inputs import Floats
from ._form import Form


def _signs(z: Floats) -> Floats:
    return np.where(z < 0, -1.0, 1.0)


def _if_root(form: Form, x: Floats) -> Floats | None:
    return x if np.abs(form(x)).max() <= 1e-10 * (1 + np.abs(x).max()) else None


def _x_of(form: Form, z: Floats) -> Floats:
    return np.asarray(-np.linalg.solve(form.J, form.b + form.Y @ abs(z)), float)


def signature_newton(form: Form, x0: ArrayLike) -> Floats | None:
    """Goes to the root of the current piece, until it is a root or a piece comes again."""
    x, seen = np.asarray(x0, float), set()
    while (sigma := tuple(_signs(form.switches(x)))) not in seen:
        seen.add(sigma)
        _, _, B, b = form.piece(sigma)
        if np.linalg.matrix_rank(B) < len(x):
            break
        x = -np.linalg.solve(B, b)
    return _if_root(form, x)


def modulus(form: Form, x0: ArrayLike, iterations: int = 1000) -> Floats | None:
    """z ← ĉ + S|z|, which converges if ‖S‖ < 1."""
    (S, c_hat), z = form.ave(), form.switches(x0)
    for _ in range(iterations):
        z = c_hat + S @ abs(z)
    return _if_root(form, _x_of(form, z))


def block_seidel(form: Form, x0: ArrayLike, iterations: int = 1000) -> Floats | None:
    """x from z, then z from x, which converges if ‖S − L‖ + ‖L‖ < 1."""
    x = np.asarray(x0, float)
    for _ in range(iterations):
        x = _x_of(form, form.switches(x))
    return _if_root(form, x)


def signed_gauss(form: Form) -> Floats | None:
    """Gives the largest entry of ĉ its sign and eliminates it, which is right if ‖S‖∞ < 1/2."""
    S, c_hat = form.ave()
    sigma = np.zeros(len(c_hat))
    while not sigma.all():
        k = np.argmax(np.where(sigma == 0, abs(c_hat), -1))
        sigma[k] = _signs(c_hat)[k]
        factors = np.where(sigma == 0, S[:, k] / (sigma[k] - S[k, k]), 0)
        S, c_hat = S + np.outer(factors, S[k]), c_hat + factors * c_hat[k]
    _, _, B, b = form.piece(sigma)
    return _if_root(form, np.asarray(-np.linalg.solve(B, b), float))


def path(form: Form, x0: ArrayLike) -> Floats | None:
    """Follows y(x) = λ·y(x0) to λ = 0, which needs coherent orientation and a start in general position."""
    x = np.asarray(x0, float)
    sigma = _signs(form.switches(x))
    for _ in range(2 ** len(sigma)):
        A, a, B, _ = form.piece(sigma)
        d = -np.linalg.solve(B, form(x))
        distances = np.divide(-(A @ x + a), A @ d, out=np.full(len(a), np.inf), where=sigma * (A @ d) < 0)
        if distances.min(initial=np.inf) >= 1:
            return _if_root(form, x + d)
        x = x + distances.min() * d
        sigma[np.argmin(distances)] *= -1
    return None
