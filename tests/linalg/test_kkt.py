"""KKTSystem against dense solves, on each kind of block and each shape of data."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from conicmi.linalg import (
    BlockDiagonal,
    Curvature,
    Eigen,
    KKTSystem,
    Matrix,
    Panel,
    curvature_matrix,
)
from conicmi.operators.jacobians import Blocks, Diagonal, LowRank, Repeated


def full(operator, size):
    return np.array([operator @ unit for unit in np.eye(size)]).reshape(size, size).T


def block(kind, size, rng):
    """A positive definite batch on at most `size` entries."""
    if kind == "diagonal":
        return Diagonal(0.1 + rng.random(size))
    if kind in ("small", "large", "repeated"):
        width = min(3, size) if kind != "large" else size
        roots = rng.normal(size=(size // width, width, width))
        squares = roots @ roots.mT / width + 0.1 * np.eye(width)
        return (
            Repeated(squares[0], 1 + rng.random(len(roots)))
            if kind == "repeated"
            else Blocks(squares)
        )
    if kind == "eigen":
        vectors = np.linalg.qr(rng.normal(size=(size // 3, 3, 3)))[0]
        return Eigen(vectors, 0.1 + rng.random((size // 3, 3)))
    count, width = (1, size) if kind == "wide" else (size // 4, 4)
    vectors = np.linalg.qr(rng.normal(size=(count, width, 2)))[0].mT
    return LowRank(np.ones((count, 1)), vectors, np.tile([5.0, -0.9], (count, 1)))


def diagonal_block(kind, size, rng):
    part = block(kind, size - 1, rng)
    entries = rng.permutation(size)[: part.count * part.width]
    return BlockDiagonal(np.full(size, 0.01), [(entries, part)])


def data(shape, m, n, rng):
    if shape == "dense":
        extra = sp.random_array((m, n), density=1 / max(m, n), rng=rng, format="csr")
        return Matrix.of(rng.normal(size=(m, n - 2))).widened(n) + Matrix(extra)
    if shape == "banded":
        return Matrix.of(sp.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(m, n)))
    matrix = sp.random_array((m, n), density=2 / max(m, n), rng=rng, format="lil")
    if shape == "arrow":
        matrix[0, :], matrix[:, 0] = 1.0, 1.0
    return Matrix.of(matrix)


def check(system, terms, A, Dx, Dy, rng, adjoint=None, columns=None, rows=None):
    m, n = A.shape
    H = sum(
        t.left.toarray().T @ full(t.middle, t.left.shape[0]) @ t.right.toarray() for t in terms
    ) + full(BlockDiagonal.of(Dx), n)
    K = np.block([[H, (adjoint or A).toarray().T], [A.toarray(), -full(BlockDiagonal.of(Dy), m)]])
    kept = np.r_[
        np.ones(n, bool) if columns is None else columns, np.ones(m, bool) if rows is None else rows
    ]
    options = {"adjoint": adjoint, "columns": columns, "rows": rows}
    assert system.cost(terms, A, Dx, Dy, **options).seconds > 0
    system.update(terms, A, Dx, Dy, **options)
    rhs = rng.normal(size=n + m)
    for transposed, matrix in ((False, K), (True, K.T)):
        expected = np.zeros(n + m)
        expected[kept] = np.linalg.solve(matrix[np.ix_(kept, kept)], rhs[kept])
        solution = system.solve(rhs[:n], rhs[n:], transposed=transposed)
        assert_allclose(
            np.concatenate(solution), expected, atol=1e-7 * abs(expected).max(initial=0)
        )
    assert_allclose(
        np.concatenate(system.product(*system.solve(rhs[:n], rhs[n:]))), rhs * kept, atol=1e-6
    )


KINDS = ["diagonal", "small", "large", "repeated", "eigen", "wide", "narrow"]
SHAPES = ["dense", "banded", "sparse", "arrow"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("m", "n"), [(7, 9), (260, 40), (40, 260)])
def test_symmetric(kind, shape, m, n):
    rng, system = np.random.default_rng(0), KKTSystem()
    A, R = data(shape, m, n, rng), data(shape, 24, n, rng)
    for place in range(3):
        kinds = [kind if place == each else "diagonal" for each in range(3)]
        for turn in range(2):
            rng = np.random.default_rng(place)
            terms = [Curvature(R, block(kinds[0], 24, rng), R)]
            Dx, Dy = diagonal_block(kinds[1], n, rng), diagonal_block(kinds[2], m, rng)
            Dx = BlockDiagonal(Dx.diagonal + turn, Dx.parts)
            check(system, terms, A, Dx, Dy, rng)
        check(system, terms, A, Dx, Dy, rng, columns=rng.random(n) < 0.7, rows=rng.random(m) < 0.7)


@pytest.mark.parametrize("kind", ["diagonal", "small", "eigen", "wide"])
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("m", "n"), [(7, 9), (260, 40), (40, 260)])
def test_not_symmetric(kind, shape, m, n):
    rng, system = np.random.default_rng(0), KKTSystem(symmetric=False)
    A, M = data(shape, m, n, rng), data(shape, n, n, rng)
    skew = M + M.T.scaled(-np.ones(n))
    terms = [Curvature(Matrix.of(sp.eye_array(n)), Diagonal(np.ones(n)), skew)]
    Dx, Dy = diagonal_block(kind, n, rng), diagonal_block(kind, m, rng)
    check(system, terms, A, Dx, Dy, rng)
    check(system, terms, A, Dx, Dy, rng, adjoint=A.scaled(1 + 0.01 * rng.random(m)))
    check(system, terms, A, Dx, Dy, rng, columns=rng.random(n) < 0.7, rows=rng.random(m) < 0.7)


@pytest.mark.parametrize("shape", SHAPES)
def test_no_rows_and_nothing_kept(shape):
    rng = np.random.default_rng(0)
    R, A = data(shape, 50, 30, rng), Matrix.of(sp.csr_array((0, 30)))
    terms = [Curvature(R, Diagonal(rng.random(50) * (rng.random(50) < 0.5)), R)]
    for share in (1.0, 0.3, 0.0):
        check(KKTSystem(), terms, A, np.ones(30), np.ones(0), rng, columns=rng.random(30) < share)


@pytest.mark.parametrize("shape", SHAPES)
def test_refinement_removes_the_shift(shape):
    rng, system = np.random.default_rng(0), KKTSystem()
    A = data(shape, 20, 60, rng) + Matrix.of(3 * sp.eye_array(20, 60))
    system.update([], A, np.ones(60), np.zeros(20), shift=(1e-6, 1e-6))
    top, bottom = rng.normal(size=60), rng.normal(size=20)
    dx, dy = system.solve(top, bottom, refine=5, tolerance=1e-13)
    assert system.error < 1e-12
    assert_allclose(A @ dx, bottom, atol=1e-11)
    assert_allclose(dx + A.T @ dy, top, atol=1e-11)


@pytest.mark.parametrize("kind", ["diagonal", "small", "narrow", "eigen"])
def test_one_data_matrix_under_several_columns_of_a_variable(kind):
    rng, features = np.random.default_rng(0), np.random.default_rng(1).normal(size=(60, 25))
    panels = [Panel.at(features, np.arange(k, 180, 3), np.arange(k, 75, 3)) for k in range(3)]
    offsets = sp.csr_array((np.ones(180), (np.arange(180), 75 + np.arange(180) % 3)))
    R, middle = Matrix(offsets, panels), block(kind, 180, rng)
    Dy = BlockDiagonal(np.zeros(180), [(slice(None), middle)])
    check(KKTSystem(), [Curvature(R, middle, R)], R, np.ones(78), Dy, rng)


def test_the_matrix_of_a_hessian():
    rng = np.random.default_rng(0)
    for shape, kind in zip(SHAPES, KINDS, strict=False):
        L, R, middle = data(shape, 60, 50, rng), data(shape, 60, 50, rng), block(kind, 60, rng)
        found = Matrix.of(curvature_matrix([Curvature(L, middle, R), Curvature(R, middle, R)]))
        expected = (L + R).toarray().T @ full(middle, 60) @ R.toarray()
        assert_allclose(found.toarray(), expected, atol=1e-10)


@pytest.mark.parametrize("kind", ["diagonal", "small", "wide"])
def test_pivoting_stands_in_for_the_planned_factor_until_it_is_dismissed(kind):
    rng, system = np.random.default_rng(0), KKTSystem()
    A = data("sparse", 40, 60, rng)
    blocks = [], A, diagonal_block(kind, 60, rng), diagonal_block("diagonal", 40, rng)
    check(system, *blocks, rng)
    planned = system.route
    assert system.pivot() and not system.pivot()
    check(system, *blocks, rng)
    assert system.route != planned
    assert system.pivot(False) and system.route == planned
    check(system, *blocks, rng)


def test_dense_rows_of_wildly_different_weights_are_solved_by_reflections():
    rng, system = np.random.default_rng(0), KKTSystem()
    A, dx, dy = rng.normal(size=(300, 60)), rng.normal(size=60), rng.normal(size=300)
    Dx, Dy = np.full(60, 1e-12), np.r_[np.full(40, 1e-12), np.full(260, 1e12)]
    dy[40:] *= 1e-12
    system.cost([], A, Dx, Dy)
    assert system.pivot() and system.route == "orthogonal"
    system.update([], A, Dx, Dy)
    top, bottom = Dx * dx + A.T @ dy, A @ dx - Dy * dy
    found = system.product(*system.solve(top, bottom))
    np.testing.assert_allclose(np.concatenate(found), np.r_[top, bottom], atol=1e-11)
