"""Constraints against CVXPY, cones of the user's, vouched maps, and objectives."""

import warnings

import cvxpy
import numpy as np
import pytest

from conicmi import expressions as ex
from conicmi.errors import DCPError
from conicmi.expressions.atom import Atom
from conicmi.expressions.facts import UNKNOWN
from tests.expressions.lowering import Lowered

WEIGHTS = np.array([[0.3, 0.5, 0.9], [0.7, 0.5, 0.1]])
CASES = [
    (lambda m, x: x == 1, (3,)),
    (lambda m, x, y: x <= y, (2, 3), (3,)),
    (lambda m, x: m.Zero(x), (3,)),
    (lambda m, x: m.NonNeg(x), (4,)),
    (lambda m, x: m.NonPos(x), (3,)),
    (lambda m, X: X >> np.eye(3), (3, 3)),
    (lambda m, X: m.PSD(X), (2, 3, 3)),
    (lambda m, t, x: m.SOC(t, x), (), (3,)),
    (lambda m, t, x: m.SOC(t, x), (), ()),
    (lambda m, t, X: m.SOC(t, X), (4,), (3, 4)),
    (lambda m, t, X: m.SOC(t, X, axis=1), (3,), (3, 4)),
    (lambda m, *xyz: m.ExpCone(*xyz), (), (), ()),
    (lambda m, *xyz: m.ExpCone(*xyz), (2,), (2,), (2,)),
    (lambda m, *xyz: m.ExpCone(*xyz), (2, 3), (2, 3), (2, 3)),
    (lambda m, *xyz: m.PowCone3D(*xyz, 0.3), (2,), (2,), (2,)),
    (lambda m, *xyz: m.PowCone3D(*xyz, WEIGHTS[0]), (3,), (3,), (3,)),
    (lambda m, W, z: m.PowConeND(W, z, WEIGHTS[:, 0]), (2,), ()),
    (lambda m, W, z: m.PowConeND(W, z, WEIGHTS), (2, 3), (3,)),
    (lambda m, W, z: m.PowConeND(W, z, WEIGHTS.T, axis=1), (3, 2), (3,)),
]


def build(library, case):
    rng = np.random.default_rng(3)
    variables = [library.Variable(shape, value=rng.normal(size=shape)) for shape in case[1:]]
    return case[0](library, *variables)


@pytest.mark.parametrize("case", CASES)
def test_shape_violation_and_dual_are_those_of_cvxpy(case):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        ours, theirs = build(ex, case), build(cvxpy, case)
        assert ours.shape == theirs.shape and ours.is_dcp()
        # Of a matrix of residuals CVXPY takes the spectral norm, and we the Euclidean one.
        if not (isinstance(ours, ex.ExpCone) and ours.ndim == 3):
            np.testing.assert_allclose(ours.violation(), theirs.violation(), atol=1e-3, strict=True)
        if not hasattr(ours, "conic"):
            return
        distance = sum(cvxpy.sum_squares(x - x.value) for x in theirs.variables())
        cvxpy.Problem(cvxpy.Minimize(distance / 2), [theirs]).solve(solver="CLARABEL")

    # The multiplier of a projection is the projection of the negated point onto the dual cone.
    rows, cone, width = ours.conic()
    flat = cone.project_dual_rows(-Lowered(rows).value.reshape(-1, width)).ravel()
    dual, expected = ours.unpack_dual(flat), theirs.dual_value
    parts = zip(dual, expected, strict=True) if isinstance(expected, list) else [(dual, expected)]
    for part, expected_part in parts:
        np.testing.assert_allclose(part, expected_part, atol=1e-3, strict=True)
    np.testing.assert_allclose(ours.pack_dual(dual), flat)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda X: ex.SOC(X[0], X, axis=1), "one entry"),
        (lambda X: ex.SOC(X[0], X, axis=2), "Axis"),
        (lambda X: ex.PSD(X), "square"),
        (lambda X: ex.ExpCone(X, X, X.T), "broadcast"),
        (lambda X: ex.PowCone3D(X, X, X, 1), "between 0 and 1"),
        (lambda X: ex.PowCone3D(X, X, X, [0.5, 0.5]), "one alpha"),
        (lambda X: ex.PowCone3D(X, X, X, ex.Parameter(value=0.5)), "fixed"),
        (lambda X: ex.PowConeND(X, X[0], 2 * WEIGHTS), "sum to 1"),
        (lambda X: ex.InCone(X.T, ex.ExponentialCone()), "3 entries"),
        (lambda X: ex.InCone(X, ex.PSDCone()), "square"),
        (lambda X: (X <= 1).violation(), "no value"),
        (ex.Minimize, "scalar"),
    ],
)
def test_misfits(call, words):
    with pytest.raises(ValueError, match=words):
        call(ex.Variable((2, 3)))


def test_with_args_leaves_the_dual_behind():
    x, y = ex.Variable(2, "x"), ex.Variable(3, "y")
    constraint = x <= 1
    constraint.save_dual_value(np.ones(2))
    assert constraint.expr.shape == (2,)
    twin = constraint.with_args([y, 2])
    assert (str(twin), twin.expr.shape, twin.dual_value) == ("y <= 2", (3,), None)


class LowerTriangular(ex.Cone):
    def project(self, point):
        point[np.triu_indices_from(point, 1)] = 0
        return point


def test_a_cone_of_the_users_sees_the_shape_of_the_expression():
    X, cone = ex.Variable((2, 2), value=[[1, 2], [3, 4]]), LowerTriangular()
    constraint = ex.InCone(X, cone)
    _, flat_cone, width = constraint.conic()
    assert flat_cone.project_dual_rows(np.ones((1, width))).tolist() == [[0, 1, 0, 0]]
    assert flat_cone == ex.InCone(-X, cone).conic()[1]
    assert constraint.violation() == 2
    with pytest.raises(TypeError, match="instance"):
        ex.InCone(X, LowerTriangular)


def test_built_in_cones_take_rows_or_matrices():
    X = ex.Variable((2, 2), value=[[0, 2], [2, 0]])
    assert ex.InCone(X, ex.SecondOrderCone()).violation() == pytest.approx(2**0.5)
    semidefinite = ex.InCone(X, ex.PSDCone())
    assert semidefinite.violation() == pytest.approx(2)
    np.testing.assert_allclose(semidefinite.unpack_dual(semidefinite.pack_dual(X.value)), X.value)


class Gram(Atom):
    vouched_cone_convex = "convex"

    def infer_shape(self):
        return self.args[0].shape

    def convexity(self, varying, signs):
        return UNKNOWN


def test_vouched_maps_enter_with_the_right_sign_only():
    X, Y = ex.Variable((2, 2)), ex.Variable((2, 2))
    G, weight = Gram(X), ex.Parameter(nonneg=True)
    for constraint in (Y >> G, G << Y, Y - weight * G / 2 >> 0, -2 * (G + Gram(Y) - Y) >> 0):
        assert constraint.is_dcp()
    assert ex.InCone(Y - G, LowerTriangular()).is_dcp()
    for constraint in (
        G >> Y,
        Y - G + 2 * G >> 0,
        Y >> ex.Parameter() * G,
        Y >> G @ np.eye(2),
        Y >> G[::-1],
        Y >> Gram(X @ Y),
        X @ Y >> G,
        Y >> Gram(G),
        G <= Y,
    ):
        assert not constraint.is_dcp()


def test_objectives():
    x = ex.Variable(name="x", value=2)
    low, high = ex.Minimize(x), ex.Maximize(3 * x)
    assert str(sum([low, low * 2]) - high) == "minimize x + 2 * x - 3 * x"
    assert isinstance(np.float64(-1) * low, ex.Maximize)
    assert (high / 2).value == 3
    assert low.is_dcp() and not ex.Minimize(x * x).is_dcp()
    with pytest.raises(DCPError):
        low + high
