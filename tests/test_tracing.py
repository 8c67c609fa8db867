"""NumPy code is recorded with its values and its kinks."""

import math

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import scipy.special
from hypothesis import given
from hypothesis import strategies as st
from systems import close

import pcsnewton as pn
from pcsnewton.testing import array_programs, points, programs

A = np.random.default_rng(0).normal(size=(6, 6))
NAMES = {"np": np, "math": math, "sp": sp, "special": scipy.special, "pn": pn, "A": A, "__name__": "case"}
NAMES |= {"B": sp.csr_array(np.triu(A)), "C": sp.csc_matrix(np.tril(A)), "series": pd.Series(A[0])}

PIECEWISE_LINEAR = """
r = np.zeros(6); r[0], r[1] = abs(x[0]), x[1]; r[2:] += x[:4]; r[::2] *= 2; return r
r = np.empty((2, 3)); r[0] = x[:3]; r[1, :] = abs(x[3:]); r.T[0] -= 1; return r
r = np.zeros_like(x); v = r[1:4]; v[:] = x[:3]; v += 1; r[5] = max(x); return r
r = x.copy(); r[0] = 0; x[1] = 5; return r + x
r = np.full(6, 2.0); r[[1, 3]] = x[:2]; r[A[0] > 0] = x[0]; return np.maximum(r, 0)
r = A[0].copy(); r[2] = abs(x[0]); r -= x; return r
r = A[1] * 2; r += x; return r
r = np.ones(6) * 3; r[1:] = x[:-1]; r.fill(r[1]); return r
r = np.asarray(x); r[0] = abs(r[1]); return x
r = np.zeros(3); np.add.at(r, [0, 0, 2, 1, 2, 2], abs(x)); return r
r = np.zeros(6); np.maximum(x, 0, out=r); return r
r = np.zeros((6, 6)); np.fill_diagonal(r, x); return r @ A[0]
r = x.copy(); r[r < 0] = 0; return r
r = np.zeros(6, dtype=float); np.copyto(r, x, where=A[0] > 0); return r
a, b, *rest = x; return a, abs(b), *rest
return [abs(x[0]), 2, x[1] - 1.5]
return abs(x[0])
return np.maximum(np.array([x[0], 1.0]), 0)
return np.clip([x[0], x[1]], 0, 1)
return np.asarray([[x[0], 0], [1, x[1]]]).max(axis=1)
return np.array([x[:3], x[3:]], dtype=np.float64).clip(min=0)
return max(x[0], 0.0), min(x[1], x[2], 1), max(v for v in x), min(x), sum(x), float(x[3])
return np.float64(x[0]), x.astype(float)[1], x[2].item(), x.tolist()[3], math.fabs(x[4]), math.fsum(x)
return np.maximum(x, 0) if isinstance(x, np.ndarray) and isinstance(x[0], float) else 0 * x
return x.reshape(2, 3).T.ravel() + x.reshape((3, 2), order="F").flatten()
return x[[5, 0, 0]] + x[np.array([True, False] * 3)] + x[None, ::2][0] + x[..., -1]
return np.concatenate([[0], x[1:], [abs(x[0])]])
return np.hstack([x[0], x[:2], 1]), np.append(x[:3], x[5]), np.insert(x[:3], 1, x[5])
return np.stack([x, -x], axis=1) + np.vstack([x, A[0]]).T + np.column_stack([A[1], x])
return np.block([[x[:2], x[2:3]], [A[0, :3]]])
return np.r_[0, x, x[0], 1:3]
return np.c_[x, abs(x)].max(axis=1)
return np.roll(x, 2) + np.flip(x) + np.tile(x[:2], 3) + np.repeat(x[:3], 2) + np.take(x, [1] * 6)
return np.diff(x, 2), np.diff(x.reshape(2, 3), axis=0, append=1).ravel()[:4]
return np.cumsum(x) + x.reshape(2, 3).cumsum(axis=1).ravel() + np.maximum.accumulate(x)
return np.pad(x, 1) + np.pad(x, (2, 0), "reflect") + np.pad(x, 1, constant_values=x[0])
return np.pad(x, 2, "reflect", reflect_type="odd")
return x.mean(), np.mean(x.reshape(2, 3), axis=0)[1], np.average(x, weights=abs(A[0])), np.ptp(x)
return x.reshape(2, 3).max(axis=1, keepdims=True) - np.min(x.reshape(3, 2), axis=-2) + np.amax(x, initial=0)
return np.sum(x.reshape(1, 2, 3), axis=(0, 2)) + np.add.reduce(x) + np.minimum.reduce([x[:2], x[2:4]])
return A @ x + x @ A + A.dot(x) + np.dot(x, A) + np.inner(A, x) + np.vdot(A[0], x) + np.dot(2, x)
return A[:, :2] @ x.reshape(2, 3) @ A[:3]
return A.reshape(2, 3, 6) @ x
return B @ abs(x) + x @ B + B.dot(x) + C * x + C @ x + B.T @ np.array(list(x))
return (B @ np.column_stack([x, -x])).ravel()
return sp.diags([np.ones(5), np.full(6, -2.0)], [1, 0]) @ np.maximum(np.array(x), 0)
return np.linalg.solve(A, x)
return np.outer(x, A[0]) + np.subtract.outer(A[0], x) + np.diag(x) + np.triu(A * x)
return np.einsum("ij,j", A, x) + np.convolve(x, [1, 2, 1], "same") + np.kron(x[:2], [1, 2, 3])
return np.gradient(x, 0.1) + np.gradient(x, np.arange(6) ** 2, edge_order=2)
return np.bincount([0, 2, 2, 1, 0, 0], x, minlength=4)
return np.linspace(x[0], x[1], 4)
return np.fmax(x, 0) + np.fmin(x, np.nan) + np.clip(x, None, 1) + np.clip(x, -np.inf, A[0]) + np.fabs(x)
return np.linalg.norm(x, 1), np.linalg.norm(x, np.inf), np.linalg.norm(x[:1]), np.sqrt(x[0] ** 2)
return np.linalg.norm(x.reshape(2, 3), 1), np.linalg.norm(x.reshape(2, 3), np.inf, axis=1)[0]
return np.interp(x, [-1, 0, 1], [2, 0, 3]) + np.interp(x[0], [0, 1], [0, 1], left=0)
return np.interp(x.reshape(2, 3), [-1, 0, 1], [2, 0, 3])
return np.where(x > 0, 3 * x, 0) + np.where(x < 0, -x, x) + np.where(x >= 1, 1, x) + np.where(A[0] > 0, x, 1)
return np.sign(x) * x + (x > 0) * x + 2 * (x < 1) * (x - 1) + x * np.heaviside(x, 0) + ~(x > 0) * x
return np.where(x[0] > x[1], 2 * (x[0] - x[1]), 0)
return np.select([x > 0], [x], 0) + np.piecewise(x, [x < 0], [lambda v: -v, 0])
return np.where(x > 0, 2, 3) * x + x / np.where(x < 0, 4, 5) + (1 + 2 * (x > 0)) * x
return np.sign(x) * np.maximum(abs(x) - 1, 0) + ((x > 1) * x + (x <= 1) * 1.0)
return np.where(x > 1, 1, np.where(x < -1, -1, x)) + np.where(x > 0.5, 3 * x - 1, x)
return series * x + series
return pn.maximum([x[0], x[1]], 0) + pn.minimum(x[2], 0) + pn.clip(x[3], 0, 1) + pn.where(x[4] > 0, x[4], 0)
return np.vectorize(lambda v: max(v, 0.0))(x)
return np.fromiter((abs(v) for v in x), float)
from numpy import array, maximum; return maximum(array([x[0], x[1]]), 0)
import numpy.linalg; from math import fabs; return numpy.linalg.norm([x[0], fabs(x[1])], 1)
"""

OTHERS = """
return np.exp(np.array([x[0], 0.0])) + np.sin([x[1], 1])
return [math.sin(x[0]), math.exp(x[1]), math.atan2(x[2], 2), math.hypot(x[0], x[1], 1), math.pow(2, x[3])]
return [math.log(3 + x[0]), math.log(3 + x[1], 2), math.erf(x[2]), math.asinh(x[3]), math.prod(x)]
return np.prod(x), x.reshape(2, 3).prod(axis=0)[1], np.cumprod(x)[3], np.var(x), np.std(x)
return x @ x + x.reshape(2, 3) @ x.reshape(3, 2) + np.trace(np.outer(x, x)) + np.cross(x[:3], x[3:])[0]
return np.polyval([1, 2, 3], x) + np.polyval(x, 0.5) + np.polynomial.polynomial.polyval(x, [1, 2])
return np.hypot(x, 1) + np.expm1(x) + np.log1p(x**2) + np.arctan2(x, x[::-1]) + np.cbrt(x) + 2**x
return np.linalg.norm(x), np.linalg.norm(x, 3), np.linalg.norm(x.reshape(2, 3))
return np.square(x) + np.log10(3 + x) + np.log2(3 + x) + np.exp2(x) + np.logaddexp(x, 1) + np.deg2rad(x)
return special.erf(x) + special.expit(x) + special.ndtr(x) + special.erfc(x)
return np.sign(x) + np.heaviside(x, 0.5) + (x > 0) + np.copysign(2, x) + (x != 0) + np.sum(x > 0)
return np.where((x > 0) & (x < 1) | (x < -1), x**2, 5) + ((x > 0) + (x > 1)) + ((x > 0) ^ (x > 1))
return np.where(np.any(x > 1.5), 1, x) + np.where(np.all(x < 1.5), x, 2) + (x > 0).astype(int)
return np.where(x > 0, np.sqrt(x), 0) + np.where(x > 0, np.log(x), 1) + np.sign(x) * np.sqrt(abs(x))
return np.divide(1, x, out=np.zeros_like(x), where=x > 0.5)
return np.interp(x, [0, 1], [1, 2], left=-1, right=7)
return (x > 1) * x + (x < 1) * 1.0
return np.where(abs(x) < 1, x * x / 2, abs(x) - 0.5)
"""

POINTS = np.random.default_rng(1).uniform(-2, 2, (12, 6))
POINTS[-1] = [0, 1, -1, 0.5, 1, 0]


def function(body):
    names = dict(NAMES)
    exec(f"def F(x):\n    {body}", names)
    return names["F"]


@pytest.mark.parametrize("body", PIECEWISE_LINEAR.strip().splitlines())
def test_piecewise_linear_code_equals_its_model(body):
    F = function(body)
    traced, model = pn.trace(F, POINTS[0]), pn.linearize(F, POINTS[0])
    for x in POINTS:
        expected = np.asarray(F(x.copy()), float)
        assert np.shape(traced(x)) == expected.shape
        close(traced(x), expected)
        close(model(x), expected.ravel())


@pytest.mark.parametrize("body", OTHERS.strip().splitlines())
def test_other_code_keeps_its_values(body):
    F = function(body)
    traced = pn.trace(F, POINTS[0])
    with np.errstate(all="ignore"):
        for x in POINTS:
            close(traced(x), F(x.copy()))


@given(programs() | array_programs(), st.data())
def test_the_tape_equals_numpy_at_other_points(program, data):
    x0, x = (data.draw(points(program.n)) for _ in range(2))
    close(pn.trace(program.F, x0)(x), program.F(x), 1e-11)


@given(programs(piecewise_linear=True) | array_programs(piecewise_linear=True), st.data())
def test_a_piecewise_linear_program_equals_its_model_everywhere(program, data):
    x0, x1, x = (data.draw(points(program.n, bound)) for bound in (2, 2, 10))
    close(pn.linearize(program.F, x0)(x), program.F(x), 1e-10)
    close(pn.linearize(program.F, x0, x1)(x), program.F(x), 1e-10)


def test_functions_of_time_may_wrap_around():
    def wave(t):
        table = np.interp(t, [0.1, 0.5, 0.8], [1, 3, 0], period=1)
        return [t % 0.7, t // 0.7, np.ceil(t), math.floor(t), math.fmod(t, 0.7), table]

    traced = pn.trace(wave, 0.0)
    for t in POINTS.ravel():
        close(traced(t), wave(t))


def test_equal_kinks_share_a_switch_and_constant_ones_have_none():
    f = pn.trace(
        lambda x, a: abs(x - 1) + abs(x - 1) * abs(a) + np.clip(x, -np.inf, np.inf), [0.0], args=(2.0,)
    )
    assert (f.n, f.m, f.s) == (1, 1, 1)


def test_min_and_max_do_not_cancel():
    assert pn.trace(lambda x: np.minimum(x, 1e10), [1.0])([1e-20]) == 1e-20


def test_a_chain_of_a_million_operations():
    def chain(x):
        u = x[0]
        for _ in range(500_000):
            u = u * 0.999999 + 1e-6
        return u - 2

    sol = pn.root(chain, [0.0])
    assert sol.nit == 1
    close(sol.x, 1 + 0.999999**-500_000, 1e-9)


@pytest.mark.parametrize(
    ("F", "x0", "expected", "steps"),
    [
        (lambda x: np.maximum(np.array([x[0], x[1]]), 0) - [1, 2], (-1, -1), (1, 2), 1),
        (lambda x: [max(x[0], 0.0) - 1], -1, [1], 1),
        (function("r = np.zeros(2); r[0], r[1] = abs(x[0]) - 1, x[1] - x[0]; return r"), (3, 0), (1, 1), 1),
        (lambda x: np.exp(np.array([x[0], 0.0])) + np.array([-1, x[1]]), (1, 1), (0, -1), None),
        (lambda x: x + np.linalg.norm(x) - [8, 9], (1, 1), (3, 4), None),
        (lambda x: [math.sin(x[0]) - 0.5], 0, [np.pi / 6], None),
    ],
)
def test_tracing_pitfalls(F, x0, expected, steps):
    sol = pn.root(F, x0)
    close(sol.x, expected)
    assert steps in (None, sol.nit)
