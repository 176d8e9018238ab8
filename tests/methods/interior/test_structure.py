"""Structure that keeps the systems of interior steps small."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.linalg import solve_continuous_lyapunov

import conicmi as cm
from conicmi.linalg import BlockDiagonal, kkt
from conicmi.methods.interior import schur
from conicmi.methods.interior.elimination import Narrow
from conicmi.methods.interior.kronecker import Kronecker, find_terms
from conicmi.operators.arrays import pack, unpack
from conicmi.operators.jacobians import Eigen


@pytest.fixture
def graphs(monkeypatch):
    """Every pattern that is analysed, in order."""
    found, plan = [], kkt.plan
    monkeypatch.setattr(kkt, "plan", lambda graph, *rest: found.append(graph) or plan(graph, *rest))
    return found


def test_known_pixels_stay_out_of_the_factor(graphs):
    rng = np.random.default_rng(0)
    image, known = np.kron(rng.random((4, 4)), np.ones((6, 6))), rng.random((24, 24)) < 0.4
    U = cm.Variable((24, 24))
    pinned = U[known] == image[known]
    problem = cm.Problem(cm.Minimize(cm.tv(U)), [pinned])
    problem.solve()
    assert problem.status == "optimal" and problem.solver_stats.newton_steps <= 18
    assert graphs[0].order == np.count_nonzero(~known)
    # The objective is homogeneous, so the prices of the known pixels add up to it.
    assert_allclose(-pinned.dual_value @ image[known], problem.value, rtol=1e-5)


def test_products_on_both_sides_give_few_panels(graphs):
    V, w = np.random.default_rng(0).normal(size=(12, 200)), cm.Variable(200, nonneg=True)
    problem = cm.Problem(cm.Maximize(cm.log_det(V @ cm.diag(w) @ V.T)), [cm.sum(w) == 1])
    problem.solve()
    leverages = np.sum(V * np.linalg.solve((V * w.value) @ V.T, V), axis=0)
    assert_allclose(leverages.max(), 12, rtol=1e-4)
    assert max(len(graph.spans) for graph in graphs) <= 8


def test_the_judge_analyses_a_pattern_once(graphs):
    points, centre = np.random.default_rng(0).random((300, 2)), cm.Variable((1, 2))
    problem = cm.Problem(cm.Minimize(cm.sum(cm.norm(points - centre, 2, axis=1))))
    problem.solve()
    assert problem.status == "optimal" and len(graphs) <= 2


@pytest.mark.parametrize("count", [500, 8000])
def test_a_robust_smoother_takes_few_steps_however_long_its_track(count):
    rng = np.random.default_rng(0)
    A, C = np.eye(4) + 0.1 * np.eye(4, k=2), np.eye(2, 4)
    track = 0.01 * rng.normal(size=(2, count)).cumsum(axis=1).cumsum(axis=1)
    seen = track + rng.normal(size=(2, count)) * np.where(rng.random(count) < 0.2, 20, 1)
    x, w = cm.Variable((4, count + 1)), cm.Variable((2, count))
    misfit = cm.sum(cm.huber(cm.norm(seen - C @ x[:, :-1], 2, axis=0), 2))
    dynamics = x[:, 1:] == A @ x[:, :-1] + 0.1 * np.eye(4, 2, k=-2) @ w
    problem = cm.Problem(cm.Minimize(cm.sum_squares(w) + 2 * misfit), [dynamics])
    problem.solve()
    assert problem.status == "optimal" and problem.solver_stats.newton_steps <= 22


def _coefficients(maps, signs):
    """The packed matrix of X ↦ Σ ±U X Uᵀ, for each cone in turn."""
    order = maps.shape[-1]
    basis = unpack(np.eye(order * (order + 1) // 2))[:, None, None]
    images = (signs[..., None, None] * (maps @ basis @ maps.mT)).sum(axis=2)
    return pack(images).reshape(len(basis), -1).T


def _complement(coupling, G):
    matrices = unpack(coupling.T.reshape(coupling.shape[1], len(G), -1))
    return pack(G @ matrices @ G).reshape(len(matrices), -1) @ coupling


def test_kronecker_products_are_read_off_the_coefficients():
    rng, signs = np.random.default_rng(0), np.array([[1, -1, 1], [1, -1, 0], [0, 0, 0], [-1, 0, 0]])
    first = _coefficients(rng.normal(size=(4, 3, 9, 6)), signs)
    second = _coefficients(rng.normal(size=(4, 2, 9, 4)), signs[::-1, :2])
    coupling = np.hstack([rng.normal(size=(180, 2)), first, second, rng.normal(size=(180, 1))])
    rows, R = sp.csr_array(coupling), rng.normal(size=(4, 9, 9))
    terms = [find_terms(rows, 4, columns) for columns in (slice(2, 23), slice(23, 33))]
    expected = _complement(coupling, R @ R.mT)
    assert_allclose(Kronecker(rows, terms)(R @ R.mT, R, True), expected, rtol=1e-8, atol=1e-8)
    assert_allclose(schur.Gram(rows, 9)(R @ R.mT, R, True), expected, rtol=1e-9, atol=1e-9)
    # Neither general coefficients nor a change of a single one pass for such terms.
    assert find_terms(rows, 4, slice(0, 21)) is None
    first[7, 5] += 1e-6
    assert find_terms(sp.csr_array(first), 4, slice(0, 21)) is None


@pytest.mark.parametrize("units", [1.0, 30.0])
def test_a_lyapunov_inequality_gives_the_gramian(monkeypatch, units):
    rng, n, found = np.random.default_rng(0), 22, []
    monkeypatch.setattr(schur, "find_terms", lambda *a: found.append(find_terms(*a)) or found[-1])
    scales = units ** rng.uniform(-0.5, 0.5, n)
    A = (rng.normal(size=(n, n)) / np.sqrt(n) - 1.3 * np.eye(n)) * scales[:, None] / scales
    P = cm.Variable((n, n), symmetric=True)
    problem = cm.Problem(cm.Minimize(cm.trace(P)), [A.T @ P + P @ A << -np.eye(n), P >> 0])
    problem.solve()
    assert found[0] and problem.status == "optimal" and problem.solver_stats.newton_steps <= 18
    assert_allclose(problem.value, np.trace(solve_continuous_lyapunov(A.T, -np.eye(n))), rtol=1e-5)


def test_a_nearly_unstable_plant_outlasts_the_kronecker_products(monkeypatch):
    monkeypatch.setattr(schur, "_SEARCHED", 0.0)
    rng, n = np.random.default_rng(2), 20
    rng.random(n)
    A = rng.normal(size=(n, n)) / np.sqrt(n)
    A -= (np.linalg.eigvals(A).real.max() + 3e-3) * np.eye(n)
    B, C = rng.normal(size=(n, 2)), rng.normal(size=(2, n))
    P, gain = cm.Variable((n, n), PSD=True), cm.Variable()
    bounded = cm.bmat([[A.T @ P + P @ A + C.T @ C, P @ B], [B.T @ P, -gain * np.eye(2)]]) << 0
    problem = cm.Problem(cm.Minimize(gain), [bounded])
    problem.solve()
    assert problem.status == "optimal" and problem.solver_stats.newton_steps <= 60


@pytest.mark.parametrize("size, terms", [(5, 4), (300, 1)])
def test_narrow_cones_are_assembled_on_the_unknowns_that_they_involve(size, terms):
    rng, free = np.random.default_rng(0), np.arange(size) % 5 > 0
    columns = rng.integers(size, size=120 * terms)
    coupling = sp.csr_array((rng.normal(size=120 * terms), (np.arange(120 * terms) % 120, columns)))
    coupling.resize(120, size)
    stiffness = Eigen(np.linalg.qr(rng.normal(size=(40, 3, 3)))[0], rng.random((40, 3)) + 0.1)
    narrow = Narrow.of(slice(size, size + 120), coupling, 3, free)
    added = BlockDiagonal(np.zeros(size), narrow.complements(stiffness, False))
    x = rng.normal(size=size) * free
    assert_allclose(stiffness @ narrow.divide(coupling @ x), coupling @ x, atol=1e-12)
    assert_allclose(added @ x, free * (coupling.T @ narrow.divide(coupling @ x)), atol=1e-12)


@pytest.mark.parametrize("inner", [lambda g: g, cm.abs, cm.pos, lambda g: cm.norm(g, 2, axis=0)])
@pytest.mark.parametrize("threshold, floor", [(1e-4, None), (1e-4, 0.2), (0.1, None)])
def test_a_huber_loss_takes_few_steps_at_any_threshold(inner, threshold, floor):
    rng, U = np.random.default_rng(0), cm.Variable((20, 20))
    image, known = np.kron(rng.random((4, 4)), np.ones((5, 5))), rng.random((20, 20)) < 0.3
    steps = [cm.diff(U, axis=0)[:, 1:], cm.diff(U, axis=1)[1:]]
    slopes = cm.vstack([cm.vec(each, order="C") for each in steps])
    rules = [U[known] == image[known], *([] if floor is None else [U[~known] >= floor])]
    problem = cm.Problem(cm.Minimize(cm.sum(cm.huber(inner(slopes), threshold)) / threshold), rules)
    problem.solve()
    assert problem.status == "optimal" and problem.solver_stats.newton_steps <= 50
    core = cm.Variable(slopes.shape)
    split = cm.sum_squares(core) / threshold + 2 * cm.sum(cm.abs(inner(slopes - core)))
    assert_allclose(problem.value, cm.Problem(cm.Minimize(split), rules).solve(), rtol=1e-5)


def test_a_network_with_delays_takes_interior_steps():
    rng, line = np.random.default_rng(0), sp.diags_array([1.0, -1], offsets=[0, 1], shape=(14, 15))
    edges = sp.vstack([sp.kron(line, sp.eye_array(15)), sp.kron(sp.eye_array(15), line)]).T
    flow, supply = cm.Variable(840, nonneg=True), rng.normal(size=225)
    delay = cm.sum(cm.inv_pos(2 + rng.random(840) - flow))
    balance = sp.hstack([edges, -edges]) @ flow == supply - supply.mean()
    problem = cm.Problem(cm.Minimize(delay), [balance])
    problem.solve()
    assert problem.status == "optimal" and problem.solver_stats.evaluations <= 60


def test_a_log_det_needs_no_second_cone_for_its_variable():
    S, X = np.cov(np.random.default_rng(0).normal(size=(5, 30))), cm.Variable((5, 5), PSD=True)
    problem = cm.Problem(cm.Maximize(cm.log_det(X) - cm.trace(S @ X)))
    assert " 0 multipliers" in problem.explain()
    problem.solve()
    assert_allclose(X.value, np.linalg.inv(S), atol=1e-4)
    shifted = cm.Problem(cm.Maximize(cm.log_det(X + np.eye(5)) - 9 * cm.trace(X)))
    assert abs(shifted.solve()) < 1e-6


def test_a_few_norms_of_own_unknowns_stay_with_their_batch():
    points, centre = np.random.default_rng(0).random((50, 2)), cm.Variable((1, 2))
    problem = cm.Problem(cm.Minimize(cm.sum(cm.norm(points - centre, 2, axis=1))))
    assert " 100 multipliers" in problem.explain()


@pytest.mark.parametrize("count", [3000, 12_000])
def test_a_start_is_no_further_inside_than_its_sets_can_hold(count):
    """Slopes lie in a box of width 1, and a start that ignores this is too far to be accurate."""
    rng, x = np.random.default_rng(0), cm.Variable(count)
    outliers = 8 * rng.normal(size=count) * (rng.random(count) < 0.04)
    miss = np.sin(np.arange(count) / 300) + 0.2 * rng.normal(size=count) + outliers - x
    cost = cm.sum(cm.abs(miss) / 2 + 0.4 * miss) + 3e3 * cm.sum_squares(cm.diff(x, 2))
    problem = cm.Problem(cm.Minimize(cost))
    problem.solve()
    assert problem.status == "optimal" and problem.solver_stats.newton_steps <= 32


@pytest.mark.parametrize("seed", range(4))
def test_a_wide_ball_beside_many_cones_does_not_jam(seed):
    """The ball's multiplier is small, so the error of a solve must not be put into it."""
    places = 2.5 * np.random.default_rng(seed).random((40, 2)).T
    weights = cm.Variable(40, complex=True)
    angles = np.append(0, np.linspace(0.4, 2 * np.pi - 0.4, 800))
    gains = np.exp(2j * np.pi * np.c_[np.cos(angles), np.sin(angles)] @ places) @ weights
    rules = [gains[0] == 1, cm.norm(weights) <= 3]
    problem = cm.Problem(cm.Minimize(cm.max(cm.abs(gains[1:]))), rules)
    problem.solve()
    assert problem.status == "optimal" and problem.solver_stats.newton_steps <= 25
