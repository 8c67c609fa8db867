"""The piecewise linear solvers."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from systems import ave, close, degree_two, failure

import pcsnewton as pn
from pcsnewton import reference
from pcsnewton.testing import forms, points

any_form = forms() | forms(integer=True)

# The bound on ‖S − L‖ + ‖L‖ under which each solver converges.
CONDITIONS = {
    "modulus": 0.95,
    "block_seidel": 0.95,
    "signature_newton": 0.3,
    "signed_gauss": 0.49,
    "path": 0.99,
    "lemke": 0.99,
    "interior_point": 0.99,
    "nearest": 0.99,
    "auto": 0.99,
}


def quietly(anf, *args, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pn.ConvergenceWarning)
        return anf.solve(*args, **options)


@pytest.mark.parametrize("solver", CONDITIONS)
@given(st.booleans(), st.data())
def test_each_solver_converges_under_its_condition(solver, integer, data):
    anf = data.draw(forms(contraction=CONDITIONS[solver], integer=integer))
    x0, form = data.draw(points(anf.n, 10)), reference.Form.of(anf)
    sol = anf.solve(x0, solver=solver)
    close([sol.x], reference.roots(form), 1e-8)
    if not integer and hasattr(reference, solver):
        close(sol.x, getattr(reference, solver)(form, *[x0][: solver != "signed_gauss"]), 1e-8)


@given(any_form, st.data())
def test_nearest_agrees_with_enumeration(anf, data):
    x0 = data.draw(points(anf.n))
    sol, expected = quietly(anf, x0, solver="nearest"), reference.nearest_root(reference.Form.of(anf), x0)
    if expected is None:
        assert sol.status is pn.Status.NO_ROOT
    else:
        assert sol.success
        close(np.linalg.norm(sol.x - x0), np.linalg.norm(expected - x0), 1e-7)


@given(any_form)
def test_roots_agrees_with_enumeration(anf):
    found, expected = anf.roots(), reference.roots(reference.Form.of(anf))
    assert len(found) == len(expected)
    for x in expected:
        assert np.isclose(found, x, 1e-7, 1e-7).all(axis=1).any()


@pytest.mark.parametrize("solver", CONDITIONS)
@given(any_form, st.data())
def test_no_solver_says_what_is_not_so(solver, anf, data):
    x0 = data.draw(points(anf.n))
    sol, expected = quietly(anf, x0, solver=solver), reference.nearest_root(reference.Form.of(anf), x0)
    if sol.success:
        assert expected is not None
        close(anf(sol.x) / (1 + abs(sol.x).max()), 0, 1e-11)
    else:
        assert expected is None or (sol.status is not pn.Status.NO_ROOT and solver != "auto")


@pytest.mark.parametrize("solver", ["path", "lemke", "interior_point"])
@given(st.integers(1, 6), st.integers(0, 10**6))
def test_degenerate_problems_with_a_p_matrix(solver, n, seed):
    random = np.random.default_rng(seed)
    B, K = random.integers(-2, 3, (2, n, n))
    M, q = B @ B.T + np.eye(n) + 2 * (K - K.T), random.integers(-1, 2, n)
    sol = pn.root(lambda x: np.minimum(x, M @ x + q), np.zeros(n), solver=solver)
    assert sol.nit <= 1
    close(np.minimum(sol.x, M @ sol.x + q), 0)


@pytest.mark.parametrize("seed", range(12))
def test_auto_finds_a_planted_root_with_twenty_switches(seed):
    random = np.random.default_rng(seed)
    n = (3, 8, 20)[seed % 3]
    blocks = {"c": random.normal(size=20), "Z": random.normal(size=(20, n)), "J": np.zeros((n, n))}
    blocks |= {
        "L": np.tril(random.normal(size=(20, 20)), -1) * (seed % 2) / 3,
        "Y": random.normal(size=(n, 20)),
    }
    b = -pn.AbsNormalForm(b=np.zeros(n), **blocks)(random.normal(size=n))
    anf = pn.AbsNormalForm(b=b, **blocks)
    close(anf(anf.solve(5 * random.normal(size=n)).x), 0, 1e-9)


def test_the_cycle_of_period_three():
    anf, x0 = ave(0.625 * np.roll(np.eye(3), 1, axis=0), np.ones(3)), [-1, 1, 1]
    sol = failure(anf.solve, x0, solver="signature_newton")
    assert sol.status is pn.Status.CYCLED
    assert "cycled" in sol.message
    close(anf.solve(x0).x, 1 / 0.375)


def test_the_cycle_of_the_degree_two_example():
    anf = pn.linearize(degree_two, [2, 1])
    assert failure(anf.solve, [2, 1], solver="signature_newton").status is pn.Status.CYCLED
    close(anf(anf.solve([2, 1]).x), 0)
    close(anf.roots(), [[-1, 2], [1, -2]])


@pytest.mark.parametrize("solver", ["block_seidel", "modulus", "signed_gauss"])
def test_solvers_that_need_j_say_so(solver):
    assert "J is singular" in failure(pn.linearize(degree_two, [2, 1]).solve, solver=solver).message


def test_divergence_is_reported():
    assert failure(ave([[2.0]], [1.0]).solve, solver="modulus").status is pn.Status.DIVERGED


def test_the_nearest_root_need_not_lie_in_the_starts_piece():
    anf = pn.linearize(lambda x: np.minimum(10 * x + 2, 2 - x / 10), [0.1])
    close([anf.solve([0.1], solver=solver).x[0] for solver in ("auto", "nearest")], [20, -0.2])


def test_the_nearest_point_of_a_polyhedron_of_roots():
    anf = pn.linearize(lambda x: [np.maximum(x[0] + x[1] - 1, 0), np.maximum(-x[1], 0)], [0, 0])
    close(anf.solve([2, 2], solver="nearest").x, [0.5, 0.5])
    close(anf.solve([5, 1], solver="nearest").x, [1, 0])
    assert anf.roots().shape == (0, 2)


@pytest.mark.parametrize("coupling", [0.5, 1.5])
@pytest.mark.parametrize("n", [10, 200])
def test_two_hundred_switches_with_the_root_two_kinks_away(n, coupling):
    random = np.random.default_rng(n)
    Z, root = random.normal(size=(200, n)) / np.sqrt(n), random.normal(size=n) * 0.1 / np.sqrt(n)
    c = random.choice([-1, 1], 200) * random.uniform(0.5, 2, 200)
    c[:2] = -Z[:2] @ root / 2
    blocks = {"c": c, "Z": Z, "L": np.zeros((200, 200)), "J": np.eye(n)}
    blocks["Y"] = coupling * random.normal(size=(n, 200)) / np.sqrt(200)
    anf = pn.AbsNormalForm(b=-pn.AbsNormalForm(b=np.zeros(n), **blocks)(root), **blocks)
    sol = anf.solve(solver="nearest")
    assert "not proved" not in sol.message
    assert sol.nit < 100
    assert np.linalg.norm(sol.x) <= np.linalg.norm(root) * (1 + 1e-9)


def test_an_unfinished_search_says_so():
    with pytest.warns(pn.ConvergenceWarning, match="not proved"):
        found = ave(2 * np.eye(40), -np.ones(40)).roots()
    close(found + 1, 2 * abs(found))
