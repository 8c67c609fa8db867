"""Abs-normal forms, against the reference and against the mathematics."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from systems import close

import pcsnewton as pn
from pcsnewton import reference
from pcsnewton.testing import forms, points, programs


def draw(data, n, count):
    return [data.draw(points(n)) for _ in range(count)]


@given(programs(), st.data())
def test_both_models_equal_the_reference(program, data):
    x0, x1, x = draw(data, program.n, 3)
    tape = reference.trace(program.F, x0)
    close(tape(x), program.F(x))
    close(pn.linearize(program.F, x0)(x), reference.linearize(tape, x0)(x), 1e-9)
    close(pn.linearize(program.F, x0, x1)(x), reference.linearize(tape, x0, x1)(x), 1e-9)


@given(programs(), st.data())
def test_the_secant_model_is_exact_at_both_points(program, data):
    ends = draw(data, program.n, 2)
    model = pn.linearize(program.F, *ends)
    for x in ends:
        close(model(x), program.F(x), 1e-11)


@given(programs(), st.sampled_from([0, 1e-16, 1e-14, 1e-12]), st.data())
def test_the_secant_model_becomes_the_tangent_model(program, gap, data):
    x0, d, x = draw(data, program.n, 3)
    close(pn.linearize(program.F, x0, x0 + gap * d)(x), pn.linearize(program.F, x0)(x), 1e-9)


@given(programs(max_operations=6), st.data())
def test_the_error_is_of_second_order(program, data):
    x0, d = draw(data, program.n, 2)
    model = pn.linearize(program.F, x0)
    close(model(x0 + 1e-6 * d), program.F(x0 + 1e-6 * d), 1e-9)


@given(forms(), st.data())
def test_the_determinant_identity(anf, data):
    sigma = np.array(data.draw(st.lists(st.sampled_from([-1, 1]), min_size=anf.s, max_size=anf.s)))
    (S, c_hat), form = anf.to_ave(), reference.Form.of(anf)
    close(anf.jacobian(sigma).toarray(), form.piece(sigma)[2])
    close(S, form.ave()[0], 1e-8)
    close(c_hat, form.ave()[1], 1e-8)
    expected = np.linalg.det(form.J) * np.linalg.det(np.eye(anf.s) - S * sigma)
    close(np.linalg.det(anf.jacobian(sigma).toarray()), expected, 1e-8)


@given(forms(contraction=0.9))
def test_the_lcp_has_the_roots_of_the_form(anf):
    (M, q), z = anf.to_lcp(), anf.switches(anf.solve().x)
    close(q + M @ np.maximum(-z, 0), np.maximum(z, 0), 1e-10)


def test_the_papers_first_form():
    anf = pn.linearize(lambda x: [x[0] + abs(x[0] - x[1]) + abs(x[0] - abs(x[1])), x[1]], [0, 0])
    assert anf.Z.toarray().tolist() == [[1, -1], [0, 1], [1, 0]]
    assert anf.L.toarray().tolist() == [[0, 0, 0], [0, 0, 0], [0, -1, 0]]
    assert anf.J.toarray().tolist() == [[1, 0], [0, 1]]
    assert anf.Y.toarray().tolist() == [[1, 0, 1], [0, 0, 0]]
    assert anf.signature([1, 1]).tolist() == [0, 1, 0]
    assert pickle.loads(pickle.dumps(anf))([1, -3]).tolist() == [7, -3]


def test_a_model_need_not_be_square():
    anf = pn.linearize(lambda x: abs(x).sum(), [1, 2, 3])
    assert (anf.n, anf.m, anf.s, anf([-1, 1, -2]).tolist()) == (3, 1, 3, [4])
    with pytest.raises(ValueError, match="square"):
        anf.solve()


def test_a_sum_and_a_stencil_stay_sparse():
    anf = pn.linearize(lambda x: [abs(np.diff(x)).sum(), sum(x.tolist())], np.arange(20_000.0))
    assert (anf.Z.nnz, anf.L.nnz, anf.J.nnz, anf.Y.nnz) == (39_998, 0, 20_000, 19_999)


BLOCKS = {"c": [0, 0], "Z": [[1], [1]], "L": [[0, 0], [1, 0]], "b": [0], "J": [[0]], "Y": [[1, 1]]}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"L": np.eye(2)}, "strictly lower triangular"),
        ({"L": sp.coo_matrix([[0, 1], [0, 0]])}, "strictly lower triangular"),
        ({"Z": [[1, 2], [3, 4]]}, r"Z has shape \(2, 2\)"),
        ({"Y": [1, 1]}, "Y has shape"),
        ({"J": [[np.nan]]}, "J must be finite"),
        ({"c": np.eye(2)}, "c must be a vector"),
        ({"J": [[1j]]}, "complex"),
    ],
)
def test_bad_blocks(change, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        pn.AbsNormalForm(**BLOCKS | change)


def test_a_singular_j_has_no_ave():
    with pytest.raises(ValueError, match="J is singular"):
        pn.AbsNormalForm(**BLOCKS).to_ave()


def test_a_form_without_switches():
    close(pn.AbsNormalForm(c=[], Z=[], L=[], b=[4], J=sp.eye(1) * 2, Y=[]).roots(), [[-2]])
