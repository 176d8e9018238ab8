"""Matrix inequalities whose solutions are all but singular."""

import numpy as np
import pytest
from scipy.linalg import solve_continuous_are

import conicmi as cm


def plant(seed, n, m, d, q):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(n, n)) / np.sqrt(n)
    return A, rng.normal(size=(n, m)), rng.normal(size=(n, d)), rng.normal(size=(q, n))


def attains(gain, A, B, E, C):
    """Whether state feedback can keep the gain from w to (Cx, u) under that, by Riccati's test."""
    weights = np.diag(np.r_[np.ones(B.shape[1]), np.full(E.shape[1], -(gain**2))])
    try:
        X = solve_continuous_are(A, np.hstack([B, E]), C.T @ C, weights)
    except np.linalg.LinAlgError:
        return False
    return np.linalg.eigvalsh(X)[0] > 0


@pytest.mark.parametrize("margin", [0.0, 1e-9])
@pytest.mark.parametrize(
    ("seed", "sizes"), [(1, (4, 1, 2, 2)), *((k, (12, 3, 3, 4)) for k in (1, 3))]
)
def test_synthesis_finds_the_least_gain(seed, sizes, margin):
    (A, B, E, C), (n, m, d, q) = plant(seed, *sizes), sizes
    Q, Y, gain = cm.Variable((n, n), symmetric=True), cm.Variable((m, n)), cm.Variable()
    loop, output, blank = A @ Q + B @ Y, cm.vstack([C @ Q, Y]), np.zeros((d, q + m))
    rows = [
        [loop + loop.T, E, output.T],
        [E.T, -gain * np.eye(d), blank],
        [output, blank.T, -gain * np.eye(q + m)],
    ]
    problem = cm.Problem(cm.Minimize(gain), [Q >> margin * np.eye(n), cm.bmat(rows) << 0])
    problem.solve(max_iters=100)
    assert problem.status == "optimal"
    assert attains(1.00002 * problem.value, A, B, E, C)
    assert not attains(0.99998 * problem.value, A, B, E, C)


@pytest.mark.parametrize("seed", [0, 1, 3, 4])
def test_an_observer_that_decouples_its_disturbance_has_a_gain_of_zero(seed):
    rng, (n, p, d) = np.random.default_rng(seed), (6, 3, 2)
    A, C = rng.normal(size=(n, n)) / np.sqrt(n) - 0.8 * np.eye(n), rng.normal(size=(p, n))
    E, D = rng.normal(size=(n, d)), rng.normal(size=(p, d)) + 1
    P, Y, gain = cm.Variable((n, n), symmetric=True), cm.Variable((n, p)), cm.Variable()
    loop, leak = P @ A - Y @ C, P @ E - Y @ D
    bound = cm.bmat([[loop + loop.T + np.eye(n), leak], [leak.T, -gain * np.eye(d)]])
    problem = cm.Problem(cm.Minimize(gain), [P >> 0.01 * np.eye(n), bound << 0])
    problem.solve(max_iters=100)
    assert problem.status == "optimal"
    assert abs(problem.value) < 1e-11
