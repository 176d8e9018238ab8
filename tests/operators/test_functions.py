"""The contract of Function, for every function of the package."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from conicmi.operators import functions as F
from conicmi.operators.base import Ball, Function, Scalar
from tests.operators.cases import CASES
from tests.operators.checks import check_jacobian, check_spectrum, leaves

pytestmark = [
    pytest.mark.filterwarnings("error::RuntimeWarning:conicmi"),
    pytest.mark.filterwarnings("ignore::UserWarning"),
]


def cases(base=Function):
    chosen = {name: case for name, case in CASES.items() if isinstance(case.function, base)}
    return pytest.mark.parametrize("case", chosen.values(), ids=chosen)


def draws(function, number):
    rng = np.random.default_rng(0)
    for _ in range(number):
        steps = function.admissible(rng.uniform(0.2, 2, function.size))
        yield 2 * rng.normal(size=function.size), steps


def minimize(objective, constraints):
    problem = cp.Problem(cp.Minimize(objective), constraints)
    problem.solve(solver=cp.CLARABEL, canon_backend=cp.SCIPY_CANON_BACKEND)
    assert problem.status.startswith("optimal")
    return problem.value


def check_prox_against(function, u, objective, constraints):
    point, steps = next(draws(function, 1))
    least = minimize(objective + cp.sum_squares((u - point) / np.sqrt(2 * steps)), constraints)
    ours = function.prox(point, steps)
    assert_allclose(ours, u.value, atol=2e-3)
    total = function.value(ours) + ((ours - point) ** 2 / (2 * steps)).sum()
    return total, least


def test_every_function_has_a_case():
    assert leaves(F, Function) == {type(case.function) for case in CASES.values()}


@cases()
def test_prox_and_value_agree_with_cvxpy(case):
    u = cp.Variable(case.function.size)
    total, least = check_prox_against(case.function, u, *case.model(u))
    assert total == pytest.approx(least, rel=1e-6, abs=1e-6)


@cases()
def test_moreau_identity_and_kinds_of_step(case):
    function = case.function
    for point, steps in draws(function, 5):
        before = point.copy()
        primal = function.prox(point, steps)
        dual = function.conjugate_prox(point / steps, 1 / steps)
        assert_allclose(primal + steps * dual, point, atol=1e-12)
        for method in (function.prox, function.conjugate_prox):
            result = method(point, 0.7)
            assert not np.shares_memory(result, point)
            assert_allclose(result, method(point, np.full(point.size, 0.7)), atol=1e-14)
        assert_array_equal(point, before)
        assert_array_equal(pickle.loads(pickle.dumps(function)).prox(point, steps), primal)


@cases()
def test_jacobian(case):
    function, rng = case.function, np.random.default_rng(1)
    for point, steps in draws(function, 6):
        jacobian, exact = function.jacobian(point, steps), not case.estimated_diagonal
        check_jacobian(jacobian, lambda v, s=steps: function.prox(v, s), point, rng, exact)


@cases()
def test_extreme_steps_and_scales(case):
    function, domain = case.function, case.function.domain()
    point = next(draws(function, 1))[0]
    for step in (1e-12, 1.0, 1e12):
        for v in (0 * point, np.ones(point.size), 1e-8 * point, 1e8 * point):
            u = function.prox(v, step)
            assert np.isfinite(function.conjugate_prox(v, step)).all()
            assert np.isfinite(u).all()
            if not isinstance(function, F.Composed) or function.separable:
                assert np.isfinite(function.value(u))
            if domain is not None:
                slack = 0.0 if isinstance(function, Scalar) else 1e-13 * np.abs(u).max()
                assert_allclose(domain.prox(u, 1.0), u, rtol=0, atol=slack)
            if case.interior:
                check_spectrum(function.jacobian(v, step).blocks(), 1e-7)


@cases()
def test_support(case):
    """Far along an admissible direction, the nearest point of the domain attains the supremum."""
    function, domain = case.function, case.function.domain()
    for given, _ in draws(function, 4):
        direction, amount = function.support(given)
        if domain is None:
            assert not direction.any()
            assert amount == 0
            continue
        assert direction @ domain.prox(1e6 * direction, 1.0) == pytest.approx(amount, abs=1e-3)
        # What was taken away is a direction in which the domain is unbounded.
        rest = given - direction
        assert_allclose(domain.prox(1e9 * rest, 1.0) / 1e9, rest, atol=1e-6)


@cases()
def test_recession(case):
    """The prox of a far point with a long step moves it by a subgradient of the recession."""
    function = case.function
    for given, _ in draws(function, 4):
        direction, slope = function.recession(given)
        start, far = function.prox(given, 1.0), 1e11
        end = function.prox(start + far * direction, 1e-3)
        assert_allclose((end - start) / far, direction, atol=1e-6)
        if not isinstance(function, F.Composed) or function.separable:
            rise = function.value(end) - function.value(start)
            assert rise / far == pytest.approx(slope, abs=1e-4)
        again, _ = function.recession(direction)
        assert_allclose(again, direction, atol=1e-12)


@cases(Scalar)
def test_prox_is_accurate_to_the_last_digits(case):
    """The subgradient condition changes sign within a relative 1e-13 of the prox."""
    function, rng = case.function, np.random.default_rng(2)
    shifted = isinstance(getattr(function, "function", None), Scalar)
    for _ in range(150):
        point = rng.normal(size=function.size) * 10 ** rng.uniform(-8, 8, function.size)
        steps = 10 ** rng.uniform(-12, 12, function.size)
        u = function.prox(point, steps)
        reach, slack = 1e-13 * (np.abs(u) + shifted) + 1e-260, 1e-15 * np.abs(point)
        with np.errstate(over="ignore"):
            assert (u - reach + steps * function.slopes(u - reach)[0] <= point + slack).all()
            assert (u + reach + steps * function.slopes(u + reach)[1] >= point - slack).all()


@cases(Scalar)
def test_slopes_hold_the_subgradient_of_the_prox(case):
    for point, steps in draws(case.function, 10):
        u = case.function.prox(point, steps)
        (left, right), subgradient = case.function.slopes(u), (point - u) / steps
        clear = (u == 0) | (np.abs(u) > 1e-200)
        assert ((left - 1e-7 <= subgradient) & (subgradient <= right + 1e-7))[clear].all()


@cases(Ball)
def test_multipliers_price_the_radii(case):
    ball = case.function
    point = next(draws(ball, 1))[0]
    nearest, wider = ball.prox(point, 1.0), type(ball)(ball.radii + 1e-7, ball.width)
    squares = [((point - u) ** 2).reshape(ball.count, -1) for u in (nearest, wider.prox(point, 1))]
    gain = (squares[0] - squares[1]).sum(axis=1) / 2e-7
    assert_allclose(ball.multipliers(point - nearest), gain, atol=1e-5)


@cases()
def test_a_paired_slope_underestimates_but_for_its_gap(case):
    function = case.function
    (guess, steps), (other, _), *rest = draws(function, 8)
    point, slope, gap = function.paired(guess, other, steps)
    assert gap >= -1e-9
    far = [function.prox(point + length * steps * slope, steps) for length in (1, 1e3)]
    for u in far + [function.prox(*draw) for draw in rest]:
        tangent = function.value(point) + slope @ (u - point)
        assert function.value(u) >= tangent - gap - 1e-6 * (1 + abs(tangent))
