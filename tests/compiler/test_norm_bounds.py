"""An inequality with a Euclidean norm becomes one cone, and keeps the dual of an inequality."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import conicmi as cm

POINTS = np.random.default_rng(0).normal(size=(6, 3))
WEIGHTS = np.linspace(0.5, 2, 6)

SIDES = {
    "plain": lambda norms, x, t: (norms, t),
    "scaled": lambda norms, x, t: (2 * norms, t + 1),
    "weighted": lambda norms, x, t: (cm.multiply(WEIGHTS, norms), t),
    "robust": lambda norms, x, t: (POINTS @ x / 4 + 0.5 * norms + 1, t + WEIGHTS),
    "divided": lambda norms, x, t: (3 * (norms / WEIGHTS - 1), t),
    "on the right": lambda norms, x, t: (0, t - (norms + x[0]) / 2),
    "moved over": lambda norms, x, t: (norms - t, 2.0),
}


def model(sides, through_variable=False):
    x, t = cm.Variable(3), cm.Variable()
    norms, rules = cm.norm(POINTS - x[None], axis=1), []
    if through_variable:
        lengths = cm.Variable(6)
        norms, rules = lengths, [cm.SOC(lengths, POINTS - x[None], axis=1)]
    left, right = sides(norms, x, t)
    return cm.Problem(cm.Minimize(t + cm.sum_squares(x) / 9), [left <= right, *rules]), x


@pytest.mark.parametrize("name", SIDES)
def test_it_agrees_with_a_variable_for_each_norm(name):
    (problem, x), (twin, other) = model(SIDES[name]), model(SIDES[name], through_variable=True)
    assert "(none added by the compiler) and 24 multipliers" in problem.explain()
    assert problem.solve(rtol=1e-9) == pytest.approx(twin.solve(rtol=1e-9), rel=1e-7)
    assert_allclose(x.value, other.value, atol=1e-5)
    assert_allclose(problem.constraints[0].dual_value, twin.constraints[0].dual_value, atol=1e-5)


@pytest.mark.parametrize("name", SIDES)
def test_its_dual_gives_a_start(name):
    problem, _ = model(SIDES[name])
    problem.solve(rtol=1e-10)
    again = cm.Problem(problem.objective, problem.constraints)
    again.solve()
    assert again.status == "optimal" and again.solver_stats.num_iters == 0


def test_the_largest_of_many_norms_adds_one_unknown():
    taps = cm.Variable(12, complex=True)
    response = np.exp(1j * np.outer(np.linspace(0.6, 2 * np.pi - 0.6, 300), np.arange(12))) @ taps
    problem = cm.Problem(cm.Minimize(cm.max(cm.abs(response))), [cm.sum(taps) == 1])
    assert "25 unknowns" in problem.explain()
    # Chebyshev's polynomial has the least ripple on the arc from 0.6 to 2π - 0.6.
    assert problem.solve() == pytest.approx(1 / np.cosh(11 * np.arccosh(1 / np.cos(0.3))), rel=0.01)
    assert problem.status == "optimal" and problem.solver_stats.newton_steps <= 25


@pytest.mark.parametrize("none", [np.inf, 1e20])
def test_an_infinite_limit_is_no_constraint(none):
    x, t, limits = cm.Variable((2, 2)), cm.Variable(), cm.Parameter(2, value=[1.0, 2.0])
    rule = cm.norm(x, axis=1) + t <= limits
    problem = cm.Problem(cm.Minimize(cm.sum_squares(x - [[3, 4], [6, 8]])), [rule, t == 0])
    for given, lengths in (([1, 2], [1, 2]), ([1, none], [1, 10]), ([2, 3], [2, 3])):
        limits.value = np.array(given, dtype=float)
        problem.solve()
        assert_allclose(np.linalg.norm(x.value, axis=1), lengths, atol=1e-5)
        assert_allclose(rule.dual_value, 2 * (np.array([5, 10]) - lengths), atol=1e-4)


def test_a_conflict_names_the_inequality():
    x = cm.Variable(2)
    rules = [cm.norm(x - 5) <= x[0] - 7, cm.sum(x) <= 99]
    problem = cm.Problem(cm.Minimize(cm.sum(x)), rules)
    problem.solve()
    assert problem.status == "infeasible" and rules[0].dual_value > 0
    assert str(rules[0]) in problem.message


@pytest.mark.parametrize("outer", [cm.norm_inf, cm.norm1, cm.norm2, lambda e: cm.max(-e)])
def test_a_norm_inside_another_atom_keeps_its_sign(outer):
    x, t = cm.Variable(3), cm.Variable()
    inner = outer(-2 * cm.norm(POINTS - x[None], axis=1))
    problem = cm.Problem(cm.Minimize(t), [inner <= t])
    assert problem.solve() == pytest.approx(inner.value, rel=1e-5)
    assert problem.value == pytest.approx(cm.Problem(cm.Minimize(inner)).solve(), rel=1e-5)
