"""The judge on its own, on points that are right and on points that were spoiled on purpose."""

import numpy as np
import pytest
import scipy.sparse as sp

import conicmi as cm
from conicmi.inclusion.base import Candidate, Inverse, Point
from conicmi.termination import Tolerance, judge

RELATIVE = Tolerance()
DAYS = np.arange(30.0)


def verdict(problem, z, normal=None, tolerance=RELATIVE):
    z = np.array(z, dtype=float)
    normal = np.zeros(z.size) if normal is None else np.array(normal, dtype=float)
    return judge(problem.compile(), Candidate(z, normal), tolerance)


def program(origin):
    x = cm.Variable(3)
    u = x - origin
    cost = cm.sum_squares(u - [1, 2, 3]) + cm.norm1(u)
    return cm.Problem(cm.Minimize(cost), [cm.sum(u) <= 2, cm.norm(u) <= 5])


def saddle(origin):
    x, y = cm.Variable(2), cm.Variable(1)
    u, v = x - origin, y - origin
    payoff = cm.sum_squares(u - 1) + cm.sum(u) * v[0] - cm.sum_squares(v)
    return cm.SaddleProblem(payoff, [x], [y], [u[0] - u[1] >= 1])


def inequality(origin):
    x, M = cm.Variable(3), np.array([[2.0, 1, 0], [-1, 2, 1], [0, -1, 2]])
    return cm.VariationalInequality({x: M @ (x - origin) - [1, 2, 3]}, [cm.sum(x - origin) <= 0.5])


def game(origin):
    a, b = cm.Variable(2), cm.Variable()
    u, v = a - origin, b - origin
    first = cm.Player(cm.Minimize(cm.sum_squares(u - v / 4 - 1)), [a])
    second = cm.Player(cm.Minimize(cm.square(v + u[0] / 2 - 3)), [b])
    return cm.NashProblem([first, second], shared=[cm.sum(u) + v <= 2])


CLASSES = pytest.mark.parametrize("build", [program, saddle, inequality, game])
ORIGINS = pytest.mark.parametrize("origin", [0, 1e4, 1e8])


def solution(problem):
    problem.solve()
    assert problem.status == "optimal"
    inclusion = problem.compile()
    return inclusion.start.copy(), inclusion.start_normal.copy()


@CLASSES
@ORIGINS
def test_a_solution_is_accepted_and_each_spoiled_entry_is_refused(build, origin):
    problem = build(origin)
    z, normal = solution(problem)
    assert verdict(problem, z, normal).accepted
    for entry in range(4):
        for change in (0.01, -0.01):
            assert not verdict(problem, z + change * (np.arange(z.size) == entry), normal).accepted


@CLASSES
def test_the_verdict_has_no_history(build):
    problem = build(0)
    z, normal = solution(problem)
    first = verdict(problem, z + 1e-5, normal)
    verdict(problem, 1e9 * z, normal)
    assert verdict(problem, z + 1e-5, normal).error == first.error


@CLASSES
def test_a_correction_leads_to_the_solution(build):
    problem = build(0)
    z, normal = solution(problem)
    near = verdict(problem, z * (1 + 2e-5), normal)
    assert not near.accepted
    np.testing.assert_allclose(near.corrected.z, z, atol=1e-6)


@pytest.mark.parametrize("tolerance", [RELATIVE, Tolerance(eps=1e-6)])
def test_neither_a_false_F_nor_a_false_normal_is_believed(tolerance):
    x = cm.Variable(2, nonneg=True)
    inclusion = cm.Problem(cm.Minimize(cm.sum_squares(x - [1, -1]))).compile()
    wrong = np.array([2.0, 0.0])
    assert not judge(inclusion, Point(wrong, np.zeros(2), wrong, 1.0), tolerance).accepted
    assert not judge(inclusion, Candidate(wrong, -inclusion.F(wrong)), tolerance).accepted
    assert judge(inclusion, Candidate(np.array([1.0, 0]), np.array([0, -2.0])), tolerance).accepted


@pytest.mark.parametrize("start", [20240101, 1.7e9, 1.7e12])
@pytest.mark.parametrize("bounds", [None, [-1e14, 1e14]])
def test_a_level_line_through_dates_is_refused(start, bounds):
    w = cm.Variable(2, bounds=bounds)
    problem = cm.Problem(cm.Minimize(cm.sum_squares(w[0] * (start + DAYS) + w[1] - 2 * DAYS)))
    assert not verdict(problem, [0, 29]).accepted
    assert not verdict(problem, [1.99, 0.145 - 1.99 * start]).accepted
    assert verdict(problem, [2, -2 * start]).error <= 1


@pytest.mark.parametrize("dummies", [False, True])
def test_a_faint_direction_among_many_columns_is_seen(dummies):
    rng = np.random.default_rng(0)
    X, times = rng.normal(size=(2000, 60)), rng.integers(1000, size=2000)
    X[:, 0] = 1.7e9 + times
    X[:, 1:3] = np.eye(2)[rng.integers(2, size=2000)] if dummies else [1, 0]
    y, w = times / 500 + rng.normal(size=2000), cm.Variable(60)
    without_time = np.r_[0, np.linalg.lstsq(X[:, 1:], y)[0]]
    assert not verdict(cm.Problem(cm.Minimize(cm.sum_squares(X @ w - y))), without_time).accepted


@pytest.mark.parametrize("nonneg", [False, True])
def test_a_violation_spread_over_timestamps_is_refused(nonneg):
    t = cm.Variable(3, nonneg=nonneg)
    rules = [t[0] >= 1.7e9, cm.diff(t) >= 60, t[2] - t[0] <= 119.7]
    problem = cm.Problem(cm.Minimize(t[2]), rules)
    assert not verdict(
        problem, [*(1.7e9 + np.array([0, 59.9, 119.8])), 2, 2, 1], [-1, *[0] * 5]
    ).accepted


@pytest.mark.parametrize("order", [2, 40])
def test_a_small_entry_of_a_cone_is_not_excused_by_a_large_one(order):
    x = cm.Variable()
    corner = np.eye(order, k=order - 1) + np.eye(order, k=1 - order)
    S = np.diag([1e4, *[1] * (order - 2), 1e-4]) + 1e-6 * (1 - np.eye(order)) + x * corner
    problem = cm.Problem(cm.Maximize(x), [S >> 0, x <= 2])
    inclusion = problem.compile()
    z = np.r_[2.0, inclusion.start[1:]]
    assert not verdict(problem, z, np.r_[1.0, -inclusion.F(z)[1:]]).accepted


@pytest.mark.parametrize("far", [1e6, 1e15, 1e17])
def test_distance_is_no_solution(far):
    x = cm.Variable(2, nonneg=True)
    problem = cm.VariationalInequality({x: np.array([[1, -1], [-1, 1]]) @ x + [-2, 1]})
    assert not verdict(problem, [far + 1.5, far]).accepted
    assert not verdict(cm.Problem(cm.Maximize(cm.log(cm.Variable()))), [far]).accepted


def test_a_smooth_error_with_a_tiny_residual_is_refused():
    n = 3000
    M = n**2 * sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n), format="csr")
    x, wave = cm.Variable(n), np.sin(np.pi * np.arange(1, n + 1) / (n + 1))
    problem = cm.VariationalInequality({x: M @ x - M @ wave})
    assert verdict(problem, wave).accepted
    assert not verdict(problem, 1.001 * wave).accepted


def test_multipliers_that_drown_the_cost_decide_nothing():
    x = cm.Variable(2)
    problem = cm.Problem(cm.Minimize(x[0] - x[1]), [x[0] + x[1] == 0, 2 * x[0] + 2 * x[1] == 0])
    assert not verdict(problem, [0, 0, 2e18, -1e18]).accepted


@pytest.mark.parametrize("solve", [np.zeros_like, np.negative, lambda r: np.full(r.size, np.nan)])
def test_a_wrong_factor_at_hand_changes_no_verdict(solve):
    x, scales = cm.Variable(12), np.logspace(0, -5, 12)
    basis = np.linalg.qr(np.random.default_rng(0).normal(size=(12, 12)))[0]
    cost = cm.sum_squares((scales[:, None] * basis) @ (x - 1e3 * basis[-1])) + 1
    inclusion, at_hand = cm.Problem(cm.Minimize(cost)).compile(), Inverse(solve, 12, 0.0)
    for share, accepted in ((1.0, True), (0.0, False)):
        candidate = Candidate(share * 1e3 * basis[-1] + 1e-11 * basis[-2], np.zeros(12))
        assert judge(inclusion, candidate, RELATIVE, at_hand).accepted == accepted
