"""The compiled arithmetic for boxes takes the steps that NumPy's takes."""

import numpy as np
import pytest
import scipy.sparse as sp

import conicmi as cm
from conicmi.methods.interior import boxes
from conicmi.methods.interior.progress import Progress
from tests.methods.interior.structures import InteriorOnly


def sparse(rng, m, n):
    return sp.random_array((m, n), density=0.1, rng=rng) + sp.eye_array(m, n)


def bounds_of_every_kind(rng):
    lower = np.tile([0.0, -np.inf, -1.0, 0.5, -np.inf], 16)
    upper = np.tile([np.inf, 2.0, 1.0, 0.5, np.inf], 16)
    x, A, B = cm.Variable(80, bounds=[lower, upper]), sparse(rng, 20, 80), sparse(rng, 90, 80)
    inside = np.full(80, 0.5)
    rows = [A @ x == A @ inside, B @ x <= B @ inside + 1, B @ x >= B @ inside - 2]
    return cm.Problem(cm.Minimize((B.T @ rng.normal(size=90)) @ x), rows)


def sparse_quadratic(rng):
    x, B = cm.Variable(70, nonneg=True), sparse(rng, 70, 70)
    cost = cm.quad_form(x, (B.T @ B).tocsc()) + cm.sum_squares(sparse(rng, 30, 70) @ x - 1)
    return cm.Problem(cm.Minimize(cost), [sparse(rng, 5, 70) @ x == 1])


def kinks_on_dense_data(rng):
    x, A = cm.Variable(30), rng.normal(size=(200, 30))
    shifted = cm.multiply(rng.uniform(-3, 3, 30), x) - rng.normal(size=30)
    return cm.Problem(cm.Minimize(cm.sum(cm.pos(1 - A @ x)) + cm.norm1(shifted)))


def complementarity(rng):
    x, upper = cm.Variable(90, nonneg=True), sparse(rng, 90, 90)
    operator = (upper - upper.T + 0.1 * sp.eye_array(90)) @ x + rng.normal(size=90)
    return cm.VariationalInequality({x: operator})


@pytest.mark.skipif(not boxes.COMPILED, reason="the install had no C compiler")
@pytest.mark.parametrize(
    "model", [bounds_of_every_kind, sparse_quadratic, kinks_on_dense_data, complementarity]
)
def test_both_take_the_same_steps(model, monkeypatch):
    paths, made, observe, loops = [], [], Progress.observe, boxes.box_loops.BoxPath

    def watch(progress, step):
        paths[-1].append((step, progress.iterate.mu, *progress.iterate.sizes))
        observe(progress, step)

    monkeypatch.setattr(Progress, "observe", watch)
    monkeypatch.setattr(boxes, "_FACES", 0)
    monkeypatch.setattr(boxes.box_loops, "BoxPath", lambda *given: made.append(1) or loops(*given))
    for compiled in (False, True):
        monkeypatch.setattr(boxes, "COMPILED", compiled)
        paths.append([])
        (problem := model(np.random.default_rng(0))).solve(method=InteriorOnly())
        assert problem.status == "optimal"
        assert len(made) == compiled
    np.testing.assert_allclose(paths[0][:6], paths[1][:6], rtol=1e-6)
    assert abs(len(paths[0]) - len(paths[1])) <= 1


def weakly_active(rng):
    """The solution is known, and a third of its bounds hold with a multiplier of zero."""
    kind, A = np.arange(90) % 3, rng.normal(size=(120, 90))
    best, prices = (kind == 0) * (1 + rng.random(90)), (kind == 1) * (1 + rng.random(90))
    x = cm.Variable(90, nonneg=True)
    cost = cm.sum_squares(A @ (x - best)) + prices @ x + 1
    return cm.Problem(cm.Minimize(cost), [A[:3] @ (x - best) == 0]), x, best


@pytest.mark.skipif(not boxes.COMPILED, reason="the install had no C compiler")
@pytest.mark.parametrize("seed", range(3))
def test_a_step_onto_the_face_ends_a_degenerate_path(seed, monkeypatch):
    problem, x, best = weakly_active(np.random.default_rng(seed))
    problem.solve(method=InteriorOnly())
    assert problem.status == "optimal"
    np.testing.assert_allclose(x.value, best, atol=1e-9)
    monkeypatch.setattr(boxes, "_FACES", 0)
    (plain := weakly_active(np.random.default_rng(seed))[0]).solve(method=InteriorOnly())
    assert problem.solver_stats.newton_steps <= plain.solver_stats.newton_steps - 3


@pytest.mark.filterwarnings("ignore::conicmi.SolveWarning")
@pytest.mark.parametrize("limit", range(4, 10))
def test_steps_onto_a_face_keep_the_limit(limit):
    problem = weakly_active(np.random.default_rng(0))[0]
    problem.solve(method=InteriorOnly(), max_iters=limit)
    assert problem.solver_stats.num_iters <= limit
