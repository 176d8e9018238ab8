"""`grad` against differences of the value, and its layout against CVXPY."""

import cvxpy
import numpy as np
import pytest

from conicmi import atoms
from conicmi.expressions import Variable

VALUE = np.random.default_rng(0).uniform(0.5, 2.0, (3, 3))


@pytest.mark.parametrize(
    "build",
    [
        lambda m, X: VALUE[:2] @ X.T + 1,
        lambda m, X: m.exp(X[:, :2]) / X[0, 0],
        lambda m, X: X @ X,
        lambda m, X: m.log(1e6 * X) + m.sqrt(1e-6 * X) + m.entr(X),
        lambda m, X: m.norm(X - 1, 2, axis=0) + m.norm1(X - 1),
        lambda m, X: m.max(X, axis=1) + m.min(X) + m.maximum(X[0], X[1], 1),
        lambda m, X: m.sum_squares(m.pos(X - 1)) + m.huber(X) + m.log_sum_exp(X),
        lambda m, X: m.log_det(X + X.T + 5 * np.eye(3)) + m.sigma_max(X),
        lambda m, X: m.geo_mean(X[0]) + m.quad_over_lin(X[1], X[2, 2]),
        lambda m, X: m.quad_form(X[0], VALUE @ VALUE.T) + m.pnorm(X[1], 3),
    ],
)
def test_against_differences(build):
    X = Variable((3, 3), value=VALUE)
    expression = build(atoms, X)
    found = expression.grad[X].toarray()
    for row, unit in enumerate(np.eye(9)):
        sides = []
        for step in (1e-6, -1e-6):
            X.value = VALUE + step * unit.reshape(3, 3, order="F")
            sides.append(np.ravel(expression.value, order="F"))
        np.testing.assert_allclose(found[row], (sides[0] - sides[1]) / 2e-6, atol=2e-5)


def test_the_layout_is_that_of_cvxpy():
    X, Y = Variable((3, 2), value=VALUE[:, :2]), cvxpy.Variable((3, 2), value=VALUE[:, :2])
    ours, theirs = atoms.exp(VALUE @ X).T.grad[X], cvxpy.exp(VALUE @ Y).T.grad[Y]
    np.testing.assert_allclose(ours.toarray(), theirs.toarray())


def test_ties_and_missing_values():
    x, y = Variable(3, value=np.ones(3)), Variable()
    for expression in (atoms.max(x), atoms.maximum(*x)):
        weights = expression.grad[x].toarray()
        assert weights.sum() == pytest.approx(1, abs=1e-6) and weights.min() >= 0
    assert atoms.log(y).grad[y] is None
    y.value = -1
    assert atoms.log(y).grad[y] is None
    assert atoms.square(y).grad[y] == -2
