"""Operators, indexing and the questions that an expression answers."""

import math
import operator

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp

from conicmi import atoms
from conicmi.errors import NotOfferedError
from conicmi.expressions import Constant, Parameter, Variable
from conicmi.expressions.bilinear import Quotient
from tests.expressions.lowering import Lowered, assert_value

seeded = settings(derandomize=True, deadline=None, max_examples=60, database=None)


def variable(*shape, name=None):
    return Variable(shape, name, value=np.arange(1.0, math.prod(shape) + 1).reshape(shape))


@seeded
@given(hnp.mutually_broadcastable_shapes(num_shapes=2, min_side=0, max_side=3, max_dims=3))
def test_broadcasting(shapes):
    x, y = (variable(*shape) for shape in shapes.input_shapes)
    for apply in (operator.add, operator.sub, operator.truediv, atoms.multiply):
        expected = (np.multiply if apply is atoms.multiply else apply)(x.value, y.value)
        if (x.size == 1) != (y.size == 1):  # as in CVXPY, a single entry adds no axis
            expected = expected.reshape(y.shape if x.size == 1 else x.shape)
        for left, right in ((x, y.value), (x.value, y), (x, y)):
            assert_value(apply(left, right), expected)


@seeded
@given(st.data(), hnp.array_shapes(min_dims=0, min_side=0, max_side=4))
def test_basic_indexing(data, shape):
    x, key = variable(*shape), data.draw(hnp.basic_indices(shape, allow_newaxis=True))
    assert_value(x[key], np.asarray(x.value)[key])


@pytest.mark.parametrize(
    "key",
    [
        -1,
        np.int64(1),
        (1, -2),
        (np.uint8(1), 2),
        [2, 0, 2],
        [],
        range(2),
        True,
        (slice(None), 1),
        (slice(None, None, -1), slice(1, 3)),
        ([0, -1], [1, 2]),
        (1, [0, 3]),
        (slice(None), [3, 0]),
        np.ix_([0, 2], [1, 3]),
        np.array([True, False, True]),
        (slice(1, None), [True, False, True, False]),
        np.arange(12).reshape(3, 4) % 5 == 0,
        (None, [1, 2], ...),
        np.array([[0, 1], [2, 2]], dtype=np.uint8),
        np.array(1),
    ],
)
def test_indexing(key):
    X, T = variable(3, 4), variable(3, 4, 2)
    for operand in (X, Constant(sp.csr_array(X.value)), atoms.multiply(sp.eye_array(3, 4), X) + X):
        assert_value(operand[key], atoms.reshape(operand + 0, (3, 4), "C").value[key])
    assert_value(T[key], T.value[key])


def test_keys_of_other_kinds():
    x, key = variable(3), [0, 1]
    taken = x[key]
    key[0] = 2
    assert_value(taken, [1, 2])
    assert_value(x[pd.Series([True, False, True], dtype="boolean")], [1, 3])
    assert_value(variable(2, 2)[sp.eye_array(2, dtype=bool)], [1, 4])


@pytest.mark.parametrize("key", [3, -4, (0, 0), [5], 0.5, "a", [True], Parameter(name="x")])
def test_a_bad_index_is_named(key):
    with pytest.raises(IndexError, match=r"\bx\b"):
        variable(3, name="x")[key]


def test_a_huge_variable_takes_no_memory():
    X = Variable((10**6, 10**6), nonneg=True)
    assert (2 * X.T[5:, ::2] - 1).sum(0).shape == (500_000,)
    assert atoms.vec(X).shape == (10**12,)
    assert X[-1, -2:].positions().tolist() == [10**12 - 2, 10**12 - 1]


def test_iteration():
    X = variable(3, 2)
    assert len(X) == 3
    assert_value(sum(X), X.value.sum(0))
    with pytest.raises(TypeError, match="scalar"):
        list(Variable())


def test_a_long_sum_of_one_variable_stays_short():
    x = variable(2)
    total = sum(x[k % 2] for k in range(3000))
    lowered = Lowered(total)
    assert lowered.value == total.value == 4500
    assert lowered.form.columns.size <= 130


def test_star():
    A, x = np.ones((2, 3)), variable(3)
    with pytest.warns(UserWarning, match="matrix product"):
        assert_value(A * x, [6, 6])
    assert_value(x * [2], [2, 4, 6])
    with pytest.raises(ValueError, match="use multiply"):
        variable(2, 3) * A


@pytest.mark.parametrize(
    ("form", "curvature"),
    [
        (lambda x, Q: x @ Q @ x, "CONVEX"),
        (lambda x, Q: x.T @ (Q @ x), "CONVEX"),
        (lambda x, Q: x @ x, "CONVEX"),
        (lambda x, Q: 0.5 * x @ Q @ x, "CONVEX"),
        (lambda x, Q: -x @ Q @ (x / 2), "CONCAVE"),
        (lambda x, Q: x @ -Q @ x, "CONCAVE"),
        (lambda x, Q: x @ np.triu(Q) @ x, "CONVEX"),
        (lambda x, Q: (column := x[:, None]).T @ Q @ column, "CONVEX"),
        (lambda x, Q: x @ np.diag([1.0, -1.0]) @ x, "UNKNOWN"),
        (lambda x, Q: x @ Q @ x[::-1], "UNKNOWN"),
    ],
)
def test_quadratic_forms(form, curvature):
    x, Q = variable(2), np.array([[2.0, 1.0], [1.0, 3.0]])
    result = form(x, Q)
    assert (result.curvature, result.shape) == (curvature, np.shape(form(x.value, Q)))
    np.testing.assert_allclose(result.value, form(x.value, Q))


def test_methods_and_powers():
    X = variable(2, 3)
    for name in ("sum", "mean", "max", "min", "ptp", "std", "var"):
        np.testing.assert_allclose(getattr(X, name)().value, getattr(np, name)(X.value))
    np.testing.assert_allclose(X.max(1, keepdims=True).value, [[3], [6]])
    for apply in (abs, lambda v: v**2, lambda v: 2**v, lambda v: v.cumsum(1), lambda v: +v.T):
        np.testing.assert_allclose(apply(X).value, apply(X.value))
    assert_value(X.flatten(), X.value.flatten("F"))
    assert_value(X.reshape((3, 2), order="C"), X.value.reshape(3, 2))
    assert_value(X[:, :2].H.trace(), 6.0)


def test_the_quotient_gradient():
    point, weights = np.array([1.0, 2.0, -3.0, 0.5]), np.array([2.0, 3.0])
    np.testing.assert_allclose(Quotient().pullback(point, weights), [1, -0.5, 6, 36])


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda x: x < 1, NotOfferedError, "strict"),
        (lambda x: np.ones(3) < x, NotOfferedError, "strict"),
        (lambda x: x != 1, NotOfferedError, "not a convex"),
        (lambda x: 0 <= x <= 1, TypeError, "two constraints"),
        (lambda x: (x <= 1) + x, TypeError, "not an expression"),
        (np.exp, TypeError, "conicmi.exp"),
        (np.sum, TypeError, "conicmi.sum"),
        (np.linalg.norm, TypeError, "conicmi.norm"),
        (lambda x: np.dot(np.ones(3), x), TypeError, "@"),
        (lambda x: math.exp(x[0]), TypeError, "not a number"),
        (lambda x: x + np.ones(2), ValueError, r"shape \(3,\) and \[1, 1\] of shape \(2,\)"),
        (lambda x: x <= np.ones(200), ValueError, "<200 array>"),
        (lambda x: x @ 2, ValueError, r"Use \*"),
        (lambda x: x / [1, 0, 1], ZeroDivisionError, "divides by zero"),
        (lambda x: (-2) ** x, ValueError, "positive constant"),
        (lambda x: x >> 0, ValueError, "square"),
        (lambda x: operator.setitem(x, 0, 1), TypeError, "cannot be assigned"),
    ],
)
def test_misuse_gets_advice(call, error, words):
    with pytest.raises(error, match=words) as caught:
        call(Variable(3, "flow"))
    assert "flow" in str(caught.value)


def test_matrix_structure():
    P, X = Parameter((2, 2), PSD=True), Variable((2, 2))
    weight, F = Parameter(nonneg=True), Parameter((3, 2))
    for matrix in (
        P,
        P.T,
        weight * P + np.eye(2),
        P / 2,
        F.T @ F,
        F @ P @ F.T,
        atoms.psd_wrap(X),
        P + 1,
        atoms.kron(np.eye(2), P),
        atoms.diag(Parameter(2, nonneg=True)),
        Constant(np.ones((3, 3))),
        Constant(np.eye(2)) - np.eye(2) / 2,
        P - (-np.eye(2)),
    ):
        assert matrix.is_psd() and (-matrix).is_nsd() and matrix.is_symmetric()
    for matrix in (X, -P, P - np.eye(2), P + np.array([1, 0]), Parameter() * P, P @ X, F):
        assert not matrix.is_psd()
    assert (X + X.T).is_symmetric() and (X - X.T).is_skew_symmetric()
    assert not (X + X).is_symmetric()


@pytest.mark.parametrize("kind", [np.array, sp.csr_array])
def test_definiteness_of_data(kind):
    root = np.random.default_rng(0).normal(size=(30, 5))
    for scale in (1e-12, 1.0, 1e12):
        assert Constant(kind(scale * root @ root.T)).is_psd()
        assert not Constant(kind(scale * (root @ root.T - 1e-4 * np.eye(30)))).is_psd()
    for matrix in ([[1e10, 0], [0, -1e-3]], [[0.0, 1], [1, 0]], [[1.0, 1], [0, 1]]):
        assert not Constant(kind(matrix)).is_psd()
