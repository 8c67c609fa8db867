"""Verdicts, bounds and certificates, against brute force and the paper's examples."""

import itertools

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.optimize import linprog
from systems import close, counterexample, degree_two, root_on_a_kink

import pcsnewton as pn
from pcsnewton import analysis, reference
from pcsnewton.testing import forms, points, programs

any_form = forms(max_s=3) | forms(max_s=3, integer=True)


def pieces(form, at=None):
    """The signs of the determinants of the pieces with an interior, by signature."""
    found = {}
    for sigma in itertools.product((-1, 1), repeat=len(form.c)):
        A, a, B, _ = form.piece(sigma)
        flat = (abs(A).sum(axis=1) + abs(a)) < 1e-12
        walls = np.column_stack([-A * np.array(sigma)[:, None], np.ones(len(a))])[~flat]
        bounds = [(None, None)] * len(B) + [(None, 1)]
        margin = -linprog([0] * len(B) + [-1], walls, (a * sigma)[~flat], bounds=bounds).fun
        touches = at is None or (sigma * form.switches(at) >= -1e-12).all()
        if margin > 1e-7 and touches and (np.array(sigma)[flat] > 0).all():
            found[sigma] = np.sign(np.round(np.linalg.det(B), 10))
    return found


@given(any_form, st.booleans(), st.data())
def test_orientation_agrees_with_brute_force(anf, is_local, data):
    at = data.draw(points(anf.n)) if is_local else None
    signs, verdict = pieces(reference.Form.of(anf), at), analysis.coherently_oriented(anf, at)
    assert verdict.holds == (set(signs.values()) in ({1}, {-1}))
    if not verdict.holds:
        assert np.prod([signs[tuple(sigma)] for sigma in verdict.witness]) <= 0
    if is_local:
        expected = [reference.Form.of(anf).piece(sigma)[2] for sigma in signs]
        found = [J.toarray() for J in analysis.limiting_jacobians(anf, at)]
        agree = np.array([[np.allclose(a, b) for a in expected] for b in found])
        assert agree.any(axis=0).all()
        assert agree.any(axis=1).all()


@given(any_form)
def test_total_switching_agrees_with_brute_force(anf):
    signs, verdict = pieces(reference.Form.of(anf)), analysis.totally_switched(anf)
    assert verdict.holds == (len(signs) == 2**anf.s)
    assert verdict.holds or tuple(verdict.witness[0]) not in signs


@given(any_form)
def test_degree_and_bijectivity_agree_with_counting_preimages(anf):
    form = reference.Form.of(anf)
    is_oriented = set(pieces(form).values()) in ({1}, {-1})
    form.b = form.b + np.random.default_rng(0).normal(size=anf.n)
    signs = [np.sign(np.linalg.det(form.piece(np.sign(form.switches(x)))[2])) for x in reference.roots(form)]
    assert analysis.degree(anf) in ((sum(signs),) if is_oriented else (sum(signs), None))
    assert analysis.bijective(anf).holds == (is_oriented and len(signs) == 1)


@given(any_form)
def test_stable_bijectivity_agrees_with_the_determinants(anf):
    form, verdict = reference.Form.of(anf), analysis.stably_bijective(anf)
    assert not verdict.holds or analysis.bijective(anf).holds
    assume(abs(np.linalg.det(form.J)) > 1e-6)
    sigmas = itertools.product((-1, 1), repeat=anf.s)
    is_unique = all(np.linalg.det(np.eye(anf.s) - form.ave()[0] * sigma) > 1e-10 for sigma in sigmas)
    if is_unique or anf.s <= anf.n:
        assert verdict.holds == is_unique


def test_the_counterexample():
    anf = pn.linearize(counterexample, [0, 0])
    assert [J.toarray().tolist() for J in analysis.limiting_jacobians(anf, [0, 0])] == [[[1, 0], [0, 1]]]
    certificate = analysis.certify(counterexample, [0, 0])
    assert certificate.coherently_oriented.holds
    close([certificate.c, certificate.gamma, certificate.radius], [1, 2, 1 / 3])
    assert "radius = 0.3333" in str(certificate)


def test_unstable_bijectivity():
    anf = pn.AbsNormalForm(c=[0, 0], Z=[[1], [1]], L=[[0, 0], [1, 0]], b=[0], J=[[0.5]], Y=[[-0.5, 0.5]])
    close(anf.to_ave()[0], [[1, -1], [2, -1]])
    assert (analysis.bijective(anf).holds, analysis.stably_bijective(anf).holds) == (True, False)


def test_degree_two():
    anf = pn.linearize(degree_two, [0, 0])
    verdict = analysis.bijective(anf)
    assert (analysis.coherently_oriented(anf).holds, analysis.degree(anf), verdict.holds) == (True, 2, False)
    close(*map(anf, verdict.witness))


def test_total_switching_without_full_rank():
    assert analysis.totally_switched(pn.linearize(lambda x: abs(abs(x) - 1), [0])).holds


def test_only_the_switches_at_the_point_matter():
    at = np.r_[0, 0, np.ones(2998)]
    assert analysis.coherently_oriented(
        pn.linearize(lambda x: x + np.where(at, 2, 0.5) * abs(x), at), at
    ).holds


def test_rounding_and_the_work_limit_leave_a_verdict_open():
    nearly_singular = pn.linearize(lambda x: [x[0] + x[1], x[0] + (1 + 1e-14) * x[1]], [0, 0])
    assert analysis.coherently_oriented(nearly_singular).holds is None
    verdict = analysis.totally_switched(pn.linearize(lambda x: abs(abs(x) - 1), np.zeros(30)))
    assert (verdict.holds, "work limit" in verdict.reason) == (None, True)


@given(programs(), st.data())
def test_the_approximation_proposition(program, data):
    a, b, c, d, x = (data.draw(points(program.n, 1)) for _ in range(5))
    centre, width = data.draw(points(program.n)), data.draw(st.sampled_from([1, 0.01]))
    a, b, c, d, x = (centre + width * point for point in (a, b, c, d, x))
    f, norm = pn.trace(program.F, a), np.linalg.norm
    bounds = analysis.lipschitz_bounds(f, centre - width, centre + width)
    assert norm(f(x) - f(a)) <= bounds.beta * norm(x - a) + 1e-11
    for ends in ((a, a), (a, b)):
        assert (
            norm(f(x) - pn.linearize(f, *ends)(x))
            <= bounds.gamma / 2 * norm(x - a) * norm(x - ends[1]) + 1e-11
        )
    reach = max(norm(b - d) * max(norm(x - a), norm(x - c)), norm(a - c) * max(norm(x - b), norm(x - d)))
    assert norm(pn.linearize(f, a, b)(x) - pn.linearize(f, c, d)(x)) <= bounds.gamma * reach + 1e-11


def test_bounds_are_sharp_in_simple_cases():
    bounds = analysis.lipschitz_bounds(lambda x: abs(x) + x**2, -1, 2)
    assert (bounds.beta, bounds.gamma) == (5, 2)


@pytest.mark.parametrize(
    ("F", "cause"), [(np.log, "domain of log"), (np.sign, "jump of sign"), (np.reciprocal, "divide")]
)
def test_a_box_is_refused_by_name(F, cause):
    with pytest.raises(ValueError, match=cause):
        analysis.lipschitz_bounds(F, [-1], [2])


@given(programs(max_operations=6), st.sampled_from(["tangent", "secant"]), st.data())
def test_newton_converges_inside_the_certified_radius(program, method, data):
    root, direction = (data.draw(points(program.n, 1)) for _ in range(2))
    offset = np.array(program.F(root))

    def F(x):
        return program.F(x) - offset + 1.5 * (x - root)

    certificate = analysis.certify(F, root)
    assume(certificate.radius > 0)
    x0 = root + min(certificate.radius, 100) * direction / max(1, np.linalg.norm(direction))
    close(pn.root(F, x0, method=method, solver="nearest", safeguard=False).x, root, 1e-9)


def test_what_is_not_certified():
    assert analysis.certify(root_on_a_kink, [1, 2 + 1e-9]).radius > 0
    assert analysis.certify(abs, [0]).radius == 0
    assert "jump" in analysis.certify(lambda x: x + np.sign(x), [0]).reason
    with pytest.raises(ValueError, match="not a root"):
        analysis.certify(root_on_a_kink, [1, 2.1])


def test_a_large_certificate():
    scales = np.linspace(0.25, 3, 800)
    close(analysis.certify(lambda x: scales * np.sinh(x), np.zeros(800)).c, 4, 1e-8)
