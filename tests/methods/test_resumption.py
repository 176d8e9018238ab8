"""Re-solves of large problems that go on with the last factor."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp

import conicmi as cm
from conicmi.inclusion import scaling
from conicmi.linalg import KKTSystem


def portfolio(rng):
    G, w, p = rng.normal(size=(700, 350)), cm.Variable(350), cm.Parameter(nonneg=True, value=1.0)
    rules = [cm.sum(w) == 1, w >= 0, w <= 0.03, rng.normal(size=(10, 350)) @ w <= 0.01]
    gain = 0.1 * rng.normal(size=350) @ w - p * cm.quad_form(w, G.T @ G / 350)
    return cm.Problem(cm.Maximize(gain), rules), p


def control(rng):
    A, B = np.eye(8) + 0.1 * rng.normal(size=(8, 8)), rng.normal(size=(8, 3))
    x, u = cm.Variable((8, 41)), cm.Variable((3, 40))
    p = cm.Parameter(8, value=5 * rng.normal(size=8))
    A /= np.abs(np.linalg.eigvals(A)).max()
    rules = [x[:, 1:] == A @ x[:, :-1] + B @ u, x[:, 0] == p, cm.abs(u) <= 0.5]
    return cm.Problem(cm.Minimize(cm.sum_squares(x) + cm.sum_squares(u)), rules), p


def limited_risk(rng):
    w, p = cm.Variable(200, nonneg=True), cm.Parameter(nonneg=True, value=0.1)
    rules = [cm.sum(w) == 1, cm.norm(rng.normal(size=(200, 200)) / 14 @ w) <= p]
    return cm.Problem(cm.Maximize(rng.random(200) @ w), rules), p


def decay_rate(rng):
    P, p = cm.Variable((12, 12), PSD=True), cm.Parameter(nonneg=True, value=0.3)
    plants = rng.normal(size=(12, 12)) / 4 - 1.7 * np.eye(12) + rng.normal(size=(4, 12, 12)) / 20
    rules = [A.T @ P + P @ A + p * P + np.eye(12) << 0 for A in plants]
    return cm.Problem(cm.Minimize(cm.trace(P)), rules), p


def covering(rng):
    A = sp.random_array((300, 600), density=0.01, rng=rng).tocsr() + sp.eye_array(300, 600)
    x, p = cm.Variable(600, bounds=[0, 2]), cm.Parameter(300, value=A @ rng.random(600))
    return cm.Problem(cm.Minimize(rng.random(600) @ x), [A @ x >= p]), p


def cold_value(model, value):
    problem, p = model(np.random.default_rng(0))
    p.value = value
    return problem.solve()


def engines(problem):
    return [engine.name for engine in problem.solver_stats.engines]


@pytest.mark.parametrize("model", [portfolio, control, limited_risk, decay_rate])
def test_a_small_change_takes_no_factorization(model, monkeypatch):
    problem, p = model(np.random.default_rng(0))
    problem.solve()
    with monkeypatch.context() as patch:
        for name in ("cost", "refactor"):
            patch.delattr(KKTSystem, name)
        for _ in range(2):
            p.value = 1.001 * p.value
            problem.solve()
            assert problem.status == "optimal" and engines(problem) == ["resumption"]
            assert problem.solver_stats.newton_steps <= 3
    assert problem.value == pytest.approx(cold_value(model, p.value), rel=1e-6)


@pytest.mark.parametrize("model", [portfolio, control, limited_risk, decay_rate, covering])
def test_changes_of_any_size_give_the_values_of_cold_solves(model):
    (problem, p), rng = model(np.random.default_rng(0)), np.random.default_rng(1)
    problem.solve()
    for size in (0.003, 0.01, 0.01, 0.2, 0.001, 0.03):
        p.value = p.value * (1 + size * rng.random(p.shape))
        problem.solve()
        assert problem.status == "optimal"
        assert problem.value == pytest.approx(cold_value(model, p.value), rel=2e-6)


def test_a_change_that_leaves_no_feasible_point_is_noticed():
    problem, p = limited_risk(np.random.default_rng(0))
    for p.value, status in ((0.1, "optimal"), (1e-3, "infeasible"), (0.1, "optimal")):
        problem.solve()
        assert problem.status == status


def test_failures_make_it_rare():
    (problem, p), rng, tried = covering(np.random.default_rng(0)), np.random.default_rng(1), []
    first = p.value
    for _ in range(8):
        p.value = first * (1 + 0.02 * rng.random(300))
        problem.solve()
        tried.append("resumption" in engines(problem))
    assert np.flatnonzero(tried).tolist() == [1, 2, 4]


def test_a_pickled_problem_leaves_its_factor_behind():
    problem, _ = control(np.random.default_rng(0))
    problem.solve()
    copy = pickle.loads(pickle.dumps(problem))
    (p,) = copy.parameters()
    p.value = 1.001 * p.value
    assert copy.solve() == pytest.approx(cold_value(control, p.value), rel=1e-6)
    assert "resumption" not in engines(copy)


@pytest.mark.parametrize(("model", "found"), [(control, 1), (decay_rate, 2)])
def test_the_equilibration_lasts_as_long_as_the_matrices(model, found, monkeypatch):
    calls, equilibrate = [], scaling._equilibrate
    monkeypatch.setattr(scaling, "_equilibrate", lambda *a: calls.append(1) or equilibrate(*a))
    (problem, p), (fresh, q) = model(np.random.default_rng(0)), model(np.random.default_rng(0))
    assert problem.compile().scaling.metric.all()
    p.value = q.value = 1.001 * p.value
    metric = problem.compile().scaling.metric
    assert len(calls) == found
    assert np.array_equal(metric, fresh.compile().scaling.metric)
