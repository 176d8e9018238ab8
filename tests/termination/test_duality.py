"""Proofs by a duality gap."""

import numpy as np
import pytest

import conicmi as cm
from conicmi.inclusion.base import Candidate
from conicmi.termination import judge_by_gap


def corner():
    """The least of x₀ + 1 on the cone x₀ ≥ |(x₁, x₂)|, given one equality."""
    x = cm.Variable(3)
    rules = [cm.InCone(x, cm.SecondOrderCone()), x[1] + 1e-3 * x[2] == 1]
    return cm.Problem(cm.Minimize(x[0] + 1), rules).compile()


def inside(inclusion, lift, slack, stray=0.0):
    """A feasible x that lies `lift` above the best, and a multiplier `slack` short of the best."""
    row = np.array([1, 1e-3])
    length = np.linalg.norm(row)
    z = np.r_[1 / length + lift, (1 + stray) * row / length**2, -(1 - slack) / length]
    return Candidate(z, np.append(-inclusion.F(z)[:3], 0.0))


@pytest.mark.parametrize(
    ("lift", "slack", "stray", "accepted"),
    [
        (1e-9, 1e-9, 0.0, True),
        (1e-4, 1e-9, 0.0, False),
        (1e-9, 1e-4, 0.0, False),
        (-1e-4, 1e-9, 0.0, False),
        (1e-9, -1e-4, 0.0, False),
        (1e-9, 1e-9, -1e-9, False),
    ],
)
def test_only_a_feasible_pair_with_a_small_gap_is_a_proof(lift, slack, stray, accepted):
    inclusion = corner()
    verdict = judge_by_gap(inclusion, inside(inclusion, lift, slack, stray), 1e-6, None)
    assert verdict.accepted == accepted


def test_a_picture_with_flat_parts_is_finished_by_its_gap():
    rng = np.random.default_rng(0)
    picture, known = np.kron(rng.random((8, 8)), np.ones((12, 12))), rng.random((96, 96)) < 0.4
    U = cm.Variable((96, 96))
    problem = cm.Problem(cm.Minimize(cm.tv(U)), [U[known] == picture[known]])
    value, steps = problem.solve(), problem.solver_stats.newton_steps
    assert problem.status == "optimal" and steps <= 11
    np.testing.assert_allclose(U.value[known], picture[known], atol=1e-12)
    assert problem.solve(eps=1e-5, warm_start=False) == pytest.approx(value, rel=1e-6)
    assert problem.solver_stats.newton_steps > steps
