"""Each kind of factorization, by one Newton step that nothing refines."""

import numpy as np
import pytest
import scipy.sparse as sp
from systems import close, failure

import pcsnewton as pn


def matrix(n, offsets, is_symmetric, diagonal):
    random = np.random.default_rng(n)
    A = sp.diags([random.uniform(0.8, 1, n - k) for k in offsets], offsets, (n, n))
    B = A.T if is_symmetric else A.T @ sp.diags(random.uniform(0.9, 1.1, n))
    return (A + B + sp.diags(np.resize(diagonal, n))).tocsr()


def first_step(F, n):
    return pn.root(F, np.zeros(n), method="semismooth", safeguard=False).iterates[1]


@pytest.mark.parametrize("diagonal", [[30.0], [-7.0], [0.5], [9.0, -9.0], [0.0]])
@pytest.mark.parametrize("is_symmetric", [True, False])
@pytest.mark.parametrize(
    ("n", "offsets"), [(6, [1]), (200, [1]), (200, [1, 2, 5]), (200, [1, 20]), (60, range(1, 30))]
)
def test_the_step_solves_the_system(n, offsets, is_symmetric, diagonal):
    A, b = matrix(n, list(offsets), is_symmetric, diagonal), np.cos(np.arange(n))
    x = first_step(lambda x: A @ x - b, n)
    close((A @ x - b) / (1 + abs(x).max()), 0)


def test_a_jacobian_that_is_kept_bordered():
    n, b = 400, np.cos(np.arange(400))
    x = first_step(lambda x: x + abs(x.sum() + 1) / 1000 - b, n)
    close(x + (x.sum() + 1) / 1000, b)


@pytest.mark.parametrize("offsets", [[1], [1, 20]])
def test_a_singular_sparse_matrix_is_noticed(offsets):
    links = abs(matrix(200, offsets, True, [0.0]))
    A = sp.diags(links @ np.ones(200)) - links
    sol = failure(pn.root, lambda x: A @ x - 1, np.zeros(200), method="semismooth", safeguard=False)
    assert sol.status is pn.Status.SINGULAR
