"""What each status promises."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import conicmi as cm


def outcome(objective, constraints=(), **options):
    problem = cm.Problem(objective, constraints)
    problem.solve(**options)
    return problem


@pytest.mark.parametrize("as_rows", [False, True])
def test_a_large_row_does_not_excuse_a_small_one(as_rows):
    x, y, slack = cm.Variable(), cm.Variable(), cm.Variable(2, nonneg=True)
    rows = [x - slack[0] == 1e6, y - slack[1] == 0.01] if as_rows else [x >= 1e6, y >= 0.01]
    assert outcome(cm.Minimize(x**2 + y**2), rows).status == "optimal"
    assert y.value == pytest.approx(0.01, rel=1e-4)


@pytest.mark.parametrize("size", [1, 3])
def test_a_narrow_contradiction(size):
    x = cm.Variable(size, name="x")
    problem = outcome(cm.Minimize(0), [cm.sum(x) <= 0, cm.sum(x) >= 1e-4])
    assert (problem.status, problem.value, x.value) == ("infeasible", np.inf, None)
    assert "sum(x) <= 0" in problem.message


@pytest.mark.parametrize("size", [1, 3])
def test_a_tiny_row_is_not_infeasible(size):
    x = cm.Variable(size)
    row = 1e-9 * cm.sum(x) >= 1e-9
    assert outcome(cm.Minimize(cm.sum(x)), [row]).value == pytest.approx(1, rel=1e-5)
    assert row.dual_value == pytest.approx(1e9, rel=1e-5)


def test_a_distant_solution_is_not_infeasible():
    x = cm.Variable(12)
    problem = outcome(cm.Minimize(x[-1]), [x[0] >= 1, x[1:] >= 10 * x[:-1]])
    assert problem.value == pytest.approx(1e11, rel=1e-4)


@pytest.mark.parametrize("false", [cm.Constant(1) <= 0, False, cm.Constant([1, 2]) == [1, 3]])
def test_a_false_constraint_between_constants(false):
    assert outcome(cm.Minimize(cm.square(cm.Variable())), [false]).status == "infeasible"


def test_degenerate_problems_solve():
    x, empty = cm.Variable(2), cm.Variable(0)
    assert outcome(cm.Minimize(7)).value == 7
    assert outcome(cm.Minimize(0), [cm.Constant(0.1) + 0.2 <= 0.3, True]).status == "optimal"
    assert outcome(cm.Minimize(cm.sum(empty) + 1), [empty >= 0]).value == 1
    assert empty.value.shape == (0,)
    assert outcome(None, [cm.sum(x) == 3, x[0] - x[1] >= 1]).value == 0
    assert x.value.sum() == pytest.approx(3, rel=1e-5)


def cone_constraints(x):
    """For each cone: x lies in it exactly when x[0] is at least 1, given x[1] = x[2] = 1."""
    return {
        "zero": [x[0] + x[1] - x[2] - cm.Variable(nonneg=True) == 1],
        "nonnegative": [x[0] + x[1] - x[2] >= 1],
        "second-order": [cm.SOC(x[0] + x[2], cm.hstack([x[1], x[2]]) * 2**0.5)],
        "PSD": [cm.bmat([[x[0], x[1]], [x[1], x[2]]]) >> 0],
        "exponential": [cm.ExpCone(x[1] - x[2], x[2], x[0])],
        "power": [cm.PowCone3D(x[0], x[2], x[1], 0.3)],
        "power n-d": [cm.PowConeND(cm.hstack([x[0], x[2], x[2]]), x[1], np.array([0.5, 0.2, 0.3]))],
        "smooth": [cm.exp(x[1] - x[0]) + cm.square(x[1] - x[2]) <= 1],
    }


@pytest.mark.parametrize("cone", cone_constraints(cm.Variable(3)))
@pytest.mark.parametrize("method", [cm.Auto(), cm.Auto(interior=False)], ids=["auto", "semismooth"])
def test_each_cone_solved_infeasible_and_unbounded(cone, method):
    x = cm.Variable(3)
    rows = [*cone_constraints(x)[cone], x[1] + x[2] == 2, x[1] - x[2] == 0]
    assert outcome(cm.Minimize(x[0]), rows, method=method).value == pytest.approx(1, rel=1e-5)
    problem = outcome(cm.Minimize(x[0]), [*rows, x[0] + x[1] <= 1.5], method=method)
    assert (problem.status, problem.value) == ("infeasible", np.inf)
    problem = outcome(cm.Maximize(x[0]), rows, method=method)
    assert (problem.status, problem.value) == ("unbounded", np.inf)
    assert_allclose(problem.certificate[x] / problem.certificate[x][0], [1, 0, 0], atol=1e-7)


def test_the_certificate_of_infeasibility_is_a_farkas_vector():
    rng = np.random.default_rng(0)
    A, x = rng.normal(size=(12, 5)), cm.Variable(5)
    A, b = np.vstack([A, -A.sum(axis=0)]), np.append(np.ones(12), -12.5)
    rows = A @ x <= b
    y = outcome(cm.Minimize(cm.sum_squares(x)), [rows]).certificate[rows]
    assert (y >= 0).all() and b @ y < 0
    assert_allclose(A.T @ y, 0, atol=1e-7 * y.max())


def test_infeasible_nonlinear_constraints():
    x = cm.Variable(2)
    disks = [cm.sum_squares(x) <= 1, cm.sum_squares(x - [3, 1]) <= 1]
    assert outcome(cm.Minimize(cm.sum(x)), disks).status == "infeasible"
    assert outcome(cm.Minimize(cm.sum(x)), [cm.sum(cm.exp(x)) <= -1]).status == "infeasible"
    assert outcome(cm.Maximize(cm.sum(cm.log(x))), [cm.sum(x) <= -1]).status == "infeasible"
    assert outcome(cm.Maximize(cm.sum(cm.log(x))), [x <= -1]).status == "infeasible"


@pytest.mark.parametrize("seed", range(4))
def test_infeasible_where_the_constraint_has_little_curvature(seed):
    rng, x = np.random.default_rng(seed), cm.Variable(7)
    A, E, far = rng.normal(size=(7, 7)), rng.normal(size=(6, 7)), 30 * rng.normal(size=7)
    constraints = [cm.sum(cm.huber(A @ x)) <= 5, E @ x == E @ far]
    problem = outcome(cm.Minimize(cm.sum_squares(x - 1)), constraints)
    assert problem.status == "infeasible"
    assert problem.solver_stats.newton_steps < 400


def test_unbounded_along_a_level_direction_of_a_smooth_constraint():
    x = cm.Variable(3)
    level = cm.sum(cm.huber(np.array([[0.3, 0.7, -1.1], [1.3, 0.1, 0.9]]) @ x)) <= 8
    assert outcome(cm.Minimize(cm.sum(x)), [level]).status == "unbounded"


def test_unbounded_nonlinear_objectives():
    x = cm.Variable(2)
    for cost in (
        cm.square(x[0] - x[1]) - x[0],
        cm.exp(x[0]) + x[0] + cm.abs(x[1]),
        cm.logistic(x[0]) - 2 * x[0] + cm.huber(x[1]),
        cm.norm(x) - 2 * x[1],
    ):
        problem = outcome(cm.Minimize(cost))
        assert (problem.status, problem.value) == ("unbounded", -np.inf)


def test_a_descent_ray_without_a_feasible_point_is_infeasible():
    x = cm.Variable(3)
    problem = outcome(cm.Minimize(-x[2]), [x[0] + x[1] >= 1, x[0] + x[1] <= 0])
    assert problem.status == "infeasible"


def test_a_faint_curvature_is_not_unbounded():
    x = cm.Variable()
    assert outcome(cm.Minimize(1e-12 * x**2 - x)).value == pytest.approx(-2.5e11, rel=1e-5)


def test_unbounded_slower_than_linearly_is_suspected():
    with pytest.warns(cm.SolveWarning, match="looks unbounded"):
        problem = outcome(cm.Maximize(cm.log(cm.Variable())))
    assert (problem.status, problem.value) == ("unbounded_inaccurate", np.inf)


def test_a_far_origin_does_not_loosen_the_test():
    x = cm.Variable(2)
    outcome(cm.Minimize(cm.sum(cm.exp([100, 900] - x)) + cm.sum(x) / 100))
    assert_allclose(x.value, np.array([100, 900]) + np.log(100), rtol=1e-6)


@pytest.mark.parametrize("loss", [cm.norm1, cm.sum_squares])
def test_data_with_a_huge_offset(loss):
    t = cm.Variable(3)
    problem = outcome(cm.Minimize(loss(t - (1.7e9 + np.array([0, 1, 0])))), [cm.diff(t) >= 0.5])
    assert problem.status == "optimal"
    assert problem.value == pytest.approx(1.5 if loss is cm.norm1 else 7 / 6, rel=1e-4)


def test_an_ill_conditioned_fit_is_not_accepted_early():
    years, x = np.arange(1950.0, 2021), cm.Variable(4)
    data = 10 * np.sin((years - 1950) / 12)
    best = np.linalg.lstsq(np.vander(years - 1985, 4), data)[1][0]
    problem = outcome(cm.Minimize(cm.sum_squares(np.vander(years, 4) @ x - data)))
    assert (problem.status, problem.value) == ("optimal", pytest.approx(best, rel=1e-5))


def test_a_first_step_into_steep_curvature_is_shortened():
    A = np.c_[np.ones(50), np.linspace(1e4, 2e5, 50)]
    counts, b = np.exp(A @ [9, 1e-5]), cm.Variable(2)
    outcome(cm.Minimize(cm.sum(cm.exp(A @ b)) - counts @ (A @ b)))
    assert_allclose(b.value, [9, 1e-5], rtol=1e-4)


def test_a_cost_that_goes_through_cones_has_a_value_at_the_answer():
    n = cm.Variable(3)
    cost = cm.sum(cm.rel_entr(n, cm.sum(n))) + n @ [0, 1, 60]
    problem = outcome(cm.Minimize(cost), [n @ [1, 2, 1] == 3])
    assert (n.value >= 0).all() and np.isfinite(problem.objective.value)


@pytest.mark.parametrize("huge", [1e10, 1e15, 1e19, 1e20, 1e30])
def test_huge_limits_in_place_of_infinity_excuse_nothing(huge):
    A, x = np.array([[1, 1, 2], [1, -1, 0], [0, 1, 3], [2, 0, 1]]), cm.Variable(3)
    rows = [A @ x <= [3, huge, huge, huge], A @ x >= -huge, x <= huge]
    problem = outcome(cm.Minimize(cm.sum_squares(x - 1)), rows)
    assert (problem.status, problem.value) == ("optimal", pytest.approx(1 / 6, rel=1e-5))


def test_rounding_errors_in_place_of_zero_set_no_scale():
    rng = np.random.default_rng(4)
    A, c, x = rng.normal(size=(10, 25)), rng.normal(size=25), cm.Variable(25, bounds=[0, 1e5])
    exact = outcome(cm.Minimize(c @ x), [A @ x == 0], warm_start=False).value
    noisy = outcome(cm.Minimize(c @ x), [A @ x == 1e-16 * rng.normal(size=10)], warm_start=False)
    assert (noisy.status, noisy.value) == ("optimal", pytest.approx(exact, rel=1e-5))


def test_crossed_bounds_come_with_their_multipliers():
    x = cm.Variable()
    low, high = 2 * x >= 4, x <= 1
    assert outcome(cm.Minimize(x), [low, high]).certificate == {low: 0.5, high: 1}


def test_an_unattained_infimum_is_met_within_the_tolerance():
    A = np.random.default_rng(1).normal(size=(40, 3))
    w = cm.Variable(3)
    problem = outcome(cm.Minimize(cm.sum(cm.logistic(-cm.multiply(np.sign(A[:, 0]), A @ w)))))
    assert problem.status == "optimal"
    assert 0 <= problem.value <= 1e-6


def test_an_unreachable_tolerance_ends_with_the_best_point():
    rng = np.random.default_rng(2)
    A, b, x = rng.normal(size=(8, 4)), rng.normal(size=8), cm.Variable(4)
    with pytest.warns(cm.SolveWarning, match="stalled"):
        problem = outcome(cm.Minimize(cm.sum_squares(A @ x - b)), eps=1e-30)
    assert problem.status == "user_limit"
    assert_allclose(x.value, np.linalg.lstsq(A, b)[0], atol=1e-10)


def test_a_limit_leaves_the_best_point_and_a_warning():
    rng = np.random.default_rng(3)
    A, x = rng.normal(size=(20, 10)), cm.Variable(10, nonneg=True)
    with pytest.warns(cm.SolveWarning, match="max_iters"):
        problem = outcome(cm.Minimize(cm.norm1(A @ x - 1)), max_iters=5)
    assert (problem.status, problem.solver_stats.num_iters) == ("user_limit", 5)
    assert (x.value >= 0).all() and problem.value == problem.objective.value


def test_a_start_at_an_optimal_pair_stops_at_the_first_check():
    x = cm.Variable(2, value=[0.5, 0.5])
    row, ball = x[0] + x[1] >= 1, cm.norm(x - [1, 0]) <= 5
    row.dual_value, ball.dual_value = 1.0, 0.0
    problem = outcome(cm.Minimize(cm.sum_squares(x)), [row, ball])
    assert (problem.status, len(problem.history)) == ("optimal", 1)
