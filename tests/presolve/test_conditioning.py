"""Centring, shearing and balancing keep the problem: F, the value and every multiplier."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import conicmi as cm
from conicmi.inclusion.base import Candidate
from conicmi.inclusion.kkt import KKTInclusion
from conicmi.presolve import balance, centre, shear
from conicmi.termination import Tolerance, judge


def assert_same_problem(inclusion, made, tolerance=1e-9):
    """Any certified point of the new problem comes back as one of the old, with the same F."""
    tape, undo = made
    new = KKTInclusion(tape)
    point = new.certify(np.random.default_rng(0).normal(size=new.start.size), 1.0)
    z, normal = undo.back(point.candidate)
    scale = np.abs(z).max() + np.abs(normal).max()
    assert_allclose(inclusion.resolvent(z + normal, 1.0), z, atol=tolerance * scale)
    forward = undo.forward(Candidate(z, normal + inclusion.F(z)))
    assert_allclose(forward.z, point.z, atol=tolerance * scale)
    assert_allclose(forward.normal, point.residual, atol=tolerance * scale)
    if tape.constant is not None:
        values = tape.at(point.z[: tape.primal.size]), inclusion.at(z)
        assert values[0].objective() == pytest.approx(values[1].objective(), rel=1e-7)


def test_centring():
    rng, x, t = np.random.default_rng(1), cm.Variable(150), cm.Variable(3, bounds=[990, 1010])
    A = rng.normal(size=(200, 150)) / 30
    cost = cm.sum(cm.logistic(A @ (x - 1000))) + cm.norm1(x - 1001) + cm.sum(t)
    inclusion = cm.Problem(cm.Minimize(cost), [cm.norm(t - x[:3]) <= 2]).compile()
    assert_same_problem(inclusion, centre(inclusion.structure, 1000 + rng.normal(size=153)))


@pytest.mark.parametrize("kind", ["dense", "sparse", "small"])
@pytest.mark.parametrize("dummies", [False, True])
def test_shearing(kind, dummies):
    rng, m = np.random.default_rng(2), 20 if kind == "small" else 9000
    X = rng.normal(size=(m, 8))
    X[:, 0] += 1e4
    X[:, 1:3] = np.eye(2)[np.arange(m) % 2] if dummies else np.c_[np.ones(m), X[:, 2]]
    w, data = cm.Variable(8), sp.csr_array(X) if kind == "sparse" else X
    cost = cm.sum(cm.huber(data @ w - 1)) / m + cm.abs(w[0]) + w[1]
    inclusion = cm.Problem(cm.Minimize(cost), [w[0] + w[3] <= 1]).compile()
    made = shear(inclusion.structure)
    assert_same_problem(inclusion, made)
    assert made[0].at(np.zeros(8)).stiffness(np.zeros(1))[0] < 1e2


def test_bounds_that_a_shear_turns_into_rows_keep_their_multipliers():
    days, w = np.arange(20.0), cm.Variable(2)
    capped = w[0] <= 1
    fit = cm.sum_squares(w[0] * (1e8 + days) + w[1] - 2 * days)
    cm.Problem(cm.Minimize(fit), [capped, w[1] >= -1e12]).solve()
    assert w.value[0] == 1
    assert capped.dual_value == pytest.approx(2 * days.var() * days.size, rel=1e-6)


def test_ordinary_data_are_left_alone():
    A, x = np.random.default_rng(3).normal(size=(50, 20)), cm.Variable(20)
    tape = cm.Problem(cm.Minimize(cm.norm1(A @ x + 1))).compile().structure
    assert shear(tape) is None and shear(tape, thorough=True) is None


def test_large_data_stay_uncopied():
    rng = np.random.default_rng(4)
    X, w, level = rng.normal(size=(5000, 1000)), cm.Variable(1000), cm.Variable()
    y = X[:, :2].sum(axis=1) + rng.normal(size=5000)
    X[:, 0] += 1e8
    problem = cm.Problem(cm.Minimize(cm.sum_squares(X @ w + level - y)))
    tracemalloc.start()
    problem.solve()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert problem.status == "optimal" and w.value[:2] == pytest.approx([1, 1], abs=0.05)
    assert peak < X.nbytes / 2


@pytest.mark.parametrize("on_variables", [False, True])
@pytest.mark.parametrize("cone", ["matrix", "rotated", "exponential", "power"])
def test_balancing(cone, on_variables):
    x = cm.Variable((2, 2), symmetric=True) if cone == "matrix" else cm.Variable(3)
    u = x if on_variables else x + cm.sum(x) / 100
    rule, slack, price = {
        "matrix": lambda: (u >> 0, [1e2, 0, 1e-2], [1e-2, 0, 1e2]),
        "rotated": lambda: (cm.SOC(u[0], u[1:]), [50.01, 50, 0], [50.01, -50, 0]),
        "exponential": lambda: (cm.ExpCone(*u), [0, 1e-2, 1e2], [0, 1e2, 1e-2]),
        "power": lambda: (cm.PowCone3D(*u, 0.3), [1e-2, 1e2, 0], [1e2, 1e-2, 0]),
    }[cone]()
    inclusion = cm.Problem(cm.Minimize(cm.sum_squares(x - 1)), [rule]).compile()
    pair = (slack, price) if on_variables else ([*slack, *price], [0, 0, 0, *slack])
    candidate = Candidate(*(np.array(vector, dtype=float) for vector in pair))
    assert_same_problem(inclusion, balance(inclusion.structure, candidate, stake=1.0))
    assert balance(inclusion.structure, candidate, stake=1e4) is None


@pytest.mark.parametrize("spread", [1e3, 1e5])
def test_a_small_axis_is_not_violated_behind_a_large_one(spread):
    """The slack and the multiplier show no unevenness here: only the miss does."""
    x, units = cm.Variable(2), np.outer([spread, 1 / spread], [spread, 1 / spread])
    matrix = cm.bmat([[x[0] + x[1] + 1, 0], [0, x[0] - x[1] - 2]])
    inclusion = cm.Problem(cm.Minimize(x[0] + x[1]), [cm.multiply(units, matrix) >> 0]).compile()
    for point, accepted in (([0.5, -1.5], True), ([-0.5, -0.5], False)):
        z = np.array([*point, spread**-2, 0, 0])
        assert (
            judge(inclusion, Candidate(z, np.zeros(5)), Tolerance(None, 1e-6)).accepted == accepted
        )
