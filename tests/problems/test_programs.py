"""Convex programs with known primal and dual answers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import conicmi as cm

METHODS = ["auto", "first_order", "pde", "frbs", "mfbs", "agr"]


def solved(objective, constraints=(), **options):
    problem = cm.Problem(objective, constraints)
    problem.solve(**options)
    assert problem.status == "optimal"
    return problem


@pytest.mark.parametrize("method", METHODS)
def test_kkt_residuals_can_be_recomputed(method):
    rng = np.random.default_rng(0)
    A, b, E = rng.normal(size=(30, 12)) / 3, rng.normal(size=30), rng.normal(size=(2, 12))
    x = cm.Variable(12)
    curved, flat, floor = cm.sum(cm.exp(x)) <= 11, E @ x == 0.3, x >= -0.4
    objective = cm.Minimize(cm.sum(cm.logistic(A @ x - b)) + 0.2 * cm.norm1(x))
    problem = solved(objective, [curved, flat, floor], eps=1e-5, method=method)

    v, lam, nu, mu = x.value, curved.dual_value, flat.dual_value, floor.dual_value
    smooth = A.T @ expit(A @ v - b) + lam * np.exp(v) + E.T @ nu - mu
    stationarity = np.where(v == 0, np.maximum(np.abs(smooth) - 0.2, 0), smooth + 0.2 * np.sign(v))
    assert lam > 0 and (v == 0).any() and mu.any()
    assert (v >= -0.4).all() and (mu >= 0).all() and not mu[v > -0.4].any()
    feasibility = np.linalg.norm([np.exp(v).sum() - 11, *(E @ v - 0.3)])
    assert np.linalg.norm(stationarity) <= problem.kkt.stationarity + 1e-12 <= 1e-5
    assert feasibility == pytest.approx(problem.kkt.feasibility, abs=1e-11)
    assert problem.kkt.residual <= 1e-5
    assert "none added by the compiler" in problem.explain()


def test_loggamma():
    x = cm.Variable()
    solved(cm.Minimize(cm.loggamma(x)))
    assert x.value == pytest.approx(1.461632, abs=1e-5)


def test_loggamma_of_an_argument_that_starts_outside_its_domain():
    x = cm.Variable(2)
    solved(cm.Minimize(cm.loggamma(x[0] + x[1] - 5) + cm.square(x[0])))
    assert_allclose(x.value, [0, 6.461632], atol=1e-4)


def test_logarithms_need_no_start():
    x = cm.Variable(4)
    total = cm.sum(x) == 1
    solved(cm.Maximize(cm.sum(cm.log(x))), [total])
    assert_allclose(x.value, 0.25, rtol=1e-5)
    assert total.dual_value == pytest.approx(4, rel=1e-5)


def test_infinite_limits():
    x = cm.Variable(2)
    cap = x <= [1, np.inf]
    solved(cm.Minimize(cm.sum_squares(x - 2)), [cap])
    assert_allclose(x.value, [1, 2], rtol=1e-5)
    assert_allclose(cap.dual_value, [2, 0], rtol=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_absorbed_bounds_hold_exactly(method):
    x = cm.Variable(2)
    solved(cm.Minimize(cm.sum_squares(x - [-1, 2])), [x >= 0], method=method)
    assert x.value[0] == 0


def test_the_tightest_of_several_bounds_gets_the_dual():
    x = cm.Variable(nonneg=True)
    loose, tight = x >= 1, -4 * x <= -8
    solved(cm.Minimize(3 * x), [loose, tight])
    assert (x.value, loose.dual_value, x.attribute_duals["lower"]) == (2, 0, 0)
    assert tight.dual_value == pytest.approx(0.75)


def test_equal_limits_on_a_row_make_one_equality():
    A, x = np.array([[1, 2, 0], [0, 1, 1], [3, 0, 1]]), cm.Variable(3)
    low, high = A @ x >= [3, -9, -4], A @ x <= [3, 9, -4]
    problem = solved(cm.Minimize(cm.sum_squares(x)), [low, high])
    assert problem.compile().start.size == 3 + 4
    nu = np.linalg.solve(A[::2] @ A[::2].T, [-6, 8])
    assert_allclose(low.dual_value, [-nu[0], 0, 0], rtol=1e-5)
    assert_allclose(high.dual_value, [0, 0, nu[1]], rtol=1e-5)
    problem.solve()
    assert len(problem.history) == 1


def test_duals_of_attributes():
    x, X = cm.Variable(2, bounds=[0, 1]), cm.Variable((2, 2), PSD=True)
    solved(cm.Minimize(x @ [2, -3] + cm.sum_squares(X - np.diag([1, -2]))))
    assert_allclose(x.attribute_duals["lower"], [2, 0])
    assert_allclose(x.attribute_duals["upper"], [0, 3])
    assert_allclose(X.attribute_duals["PSD"], np.diag([0, 4]), atol=1e-4)


@pytest.mark.parametrize(("p", "dual"), [(1, 4), (2, 5), ("inf", 7)])
@pytest.mark.parametrize("mixed", [False, True])
def test_dual_of_a_norm_ball(p, dual, mixed):
    x = cm.Variable(2)
    u = np.array([[1, 1], [1, -1]]) @ x if mixed else x
    ball = cm.norm(u, p) <= 2
    assert solved(cm.Maximize(u @ [3, 4]), [ball]).value == pytest.approx(2 * dual, rel=1e-5)
    assert ball.dual_value == pytest.approx(dual, rel=1e-5)


def test_duals_of_an_absorbed_simplex():
    x = cm.Variable(3)
    total, floor = 2 * cm.sum(x) == 2, x >= 0
    problem = solved(cm.Minimize(x @ [3, 1, 2]), [total, floor])
    assert problem.compile().start.size == 3
    assert total.dual_value == pytest.approx(-0.5)
    assert_allclose(floor.dual_value, [2, 0, 1])


def test_nonsmooth_atoms_of_curved_arguments():
    x = cm.Variable(2)
    problem = solved(cm.Minimize(cm.norm(cm.exp(x)) - cm.sum(x)))
    assert_allclose(x.value, np.log(2) / 2, atol=1e-4)
    assert "1 of them" not in problem.explain()


@pytest.mark.parametrize("power", [1.5, 2.5])
def test_the_point_lies_in_the_domain(power):
    rng = np.random.default_rng(1)
    A, x = rng.normal(size=(6, 6)), cm.Variable(6)
    problem = solved(cm.Minimize(cm.sum(cm.power(A @ x, power)) + cm.sum(A @ x)))
    assert (A @ x.value >= 0).all()
    assert problem.objective.value == pytest.approx(0, abs=1e-5)


def test_a_loop_compiles_to_its_vectorized_twin():
    a = np.random.default_rng(2).normal(size=3000)
    x, cost, constraints = cm.Variable(a.size), 0, []
    for i in range(a.size - 1):
        cost += cm.square(x[i] - a[i]) + cm.abs(x[i])
        constraints.append(x[i] + x[i + 1] <= 0.5)
    looped = solved(cm.Minimize(cost), constraints)
    tape = looped.compile().structure
    assert len(tape.batches) == len(tape.primal.parts) == len(tape.dual.parts) == 1
    twin = cm.sum_squares(x[:-1] - a[:-1]) + cm.norm1(x[:-1])
    vectorized = solved(cm.Minimize(twin), [x[:-1] + x[1:] <= 0.5], warm_start=False)
    assert looped.value == pytest.approx(vectorized.value, rel=1e-5)


def test_a_deep_graph_needs_no_recursion():
    x = cm.Variable()
    e = x
    for _ in range(5000):
        e = 0.5 * e + 0.5 * x
    assert solved(cm.Minimize(cm.square(e - 2))).value == pytest.approx(0, abs=1e-8)


def test_large_dense_data_is_not_copied():
    A = np.random.default_rng(3).normal(size=(400, 100))
    x = cm.Variable(100)
    tape = cm.Problem(cm.Minimize(cm.sum_squares(A @ x - 1))).compile().structure
    assert np.shares_memory(tape.batches[0].kernel.matrix, A)


def test_the_compiled_inclusion_is_the_papers():
    x = cm.Variable(2, nonneg=True)
    problem = cm.Problem(cm.Minimize(cm.sum(cm.exp(x))), [cm.sum_squares(x - 2) <= 2])
    inclusion, z = problem.compile(), np.array([0.5, 3.0, 2.0])
    assert_allclose(inclusion.F(z), [*(np.exp(z[:2]) + 4 * (z[:2] - 2)), 2 - 2.25 - 1])
    assert_allclose(inclusion.resolvent(np.array([-1.0, 2, -3]), 0.7), [0, 2, 0])
    result = cm.solve_inclusion(inclusion.F, inclusion.resolvent, inclusion.start)
    assert_allclose(result.x, [1, 1, np.e / 2], atol=1e-5)


def test_explain_says_where_each_part_went():
    x = cm.Variable(3, name="x", nonneg=True)
    objective = cm.sum(cm.logistic(x)) + cm.norm1(x) + cm.norm(cm.diff(x))
    text = cm.Problem(cm.Minimize(objective), [x[0] + 2 * x[1] <= 1]).explain()
    _, f, P, g = text.split("\n\n")
    assert "logistic(x)" in f and "abs(x)" in P and "attributes of x" in P
    assert "Moreau" in g and "x[0] + 2 * x[1] <= 1" in g


@pytest.mark.parametrize("correlated", [False, True])
def test_a_working_set_certifies_the_whole_lasso(correlated):
    rng = np.random.default_rng(5)
    A = rng.normal(size=(200, 1500))
    A += correlated * np.roll(A, 1, axis=1)
    b, x, offset = A[:, :200:10].sum(axis=1) + 3, cm.Variable(1500), cm.Variable()
    weight = 0.1 * np.abs(A.T @ b).max()
    problem = solved(
        cm.Minimize(cm.sum_squares(A @ x + offset - b) / 2 + weight * cm.norm1(x)), eps=1e-6
    )
    assert problem.compile().structure.batches[0].kernel._columns.chosen.size < 500
    v, residual = x.value, A @ x.value + offset.value - b
    gradient = A.T @ residual
    misses = np.where(
        v == 0, np.maximum(np.abs(gradient) - weight, 0), gradient + weight * np.sign(v)
    )
    assert np.linalg.norm([*misses, residual.sum()]) <= 1e-6


def test_entropic_transport_takes_a_few_newton_steps():
    rng = np.random.default_rng(6)
    cost, P = rng.random((30, 40)), cm.Variable((30, 40))
    margins = [cm.sum(P, axis=1) == 1 / 30, cm.sum(P, axis=0) == 1 / 40]
    objective = cm.Minimize(cm.sum(cm.multiply(cost, P)) - 0.05 * cm.sum(cm.entr(P)))
    assert solved(objective, margins).solver_stats.evaluations <= 150
    potentials = margins[0].dual_value[:, None] + margins[1].dual_value
    assert_allclose(P.value, np.exp(-(cost + potentials) / 0.05 - 1), rtol=1e-3, atol=1e-9)
    assert_allclose(P.value.sum(axis=0), 1 / 40, rtol=1e-5)


@pytest.mark.parametrize("loss", ["lasso", "logistic"])
def test_an_easy_model_pays_for_no_factorization(loss):
    rng = np.random.default_rng(4)
    A, x = rng.normal(size=(500, 60)), cm.Variable(60)
    b = A[:, :5].sum(axis=1) + 2 * rng.normal(size=500)
    fit = (
        cm.sum_squares(A @ x - b)
        if loss == "lasso"
        else cm.logistic(-cm.multiply(np.sign(b), A @ x))
    )
    stats = solved(cm.Minimize(cm.sum(fit) + 20 * cm.norm1(x))).solver_stats
    assert stats.newton_steps == 0
    assert stats.evaluations <= 120
