"""Every atom solved in every position, against CVXPY with Clarabel."""

import cvxpy as cp
import numpy as np
import pytest

import conicmi as cm
from tests.atoms.registry import APPROXIMATED, CASES, build, leaves, solve

EXACT = [case for case in CASES if not case.startswith(APPROXIMATED)]


def model(library, case, position):
    """The atom against a pull towards a point that is partly outside the usual domains."""
    atom = build(library, case, leaves(library))
    convex = atom if atom.is_convex() else -atom
    rng = np.random.default_rng(3)
    pull = sum(
        library.sum_squares(v - (v.value + rng.normal(0, 1, v.shape)))
        for v in sorted(atom.variables(), key=lambda v: v.name())
    )
    weights, level = rng.uniform(0.5, 1.5, atom.shape), convex.value
    total, constraints = library.sum(library.multiply(weights, convex)), []
    if position == "objective":
        cost = total
    elif position == "constraint":
        cost, constraints = 0, [convex <= level]
    elif position == "inside":
        cost = library.sum(library.logistic(convex - level))
    else:
        s = library.Variable(nonneg=True)
        cost = library.perspective(total + 1, s) + 5 * library.square(s - 3)
    return library.Problem(library.Minimize(pull + cost), constraints)


@pytest.mark.parametrize("position", ["objective", "constraint", "inside"])
@pytest.mark.parametrize("case", EXACT)
def test_value_agrees_with_clarabel(case, position):
    ours, theirs = (solve(library, model(library, case, position)) for library in (cm, cp))
    assert ours == pytest.approx(theirs, rel=2e-5, abs=2e-5)


@pytest.mark.parametrize("case", CASES)
def test_perspective_at_a_fixed_scale_is_the_scaled_function(case):
    """min s·f(x/s) + ‖x - s·a‖²/s at s = 2 is twice min f(x) + ‖x - a‖²."""
    values = []
    for scale in (1, 2):
        atom = build(cm, case, leaves(cm))
        f, s = cm.sum(atom if atom.is_convex() else -atom) + 1, cm.Variable(nonneg=True)
        pull = sum(cm.sum_squares(v - scale * (v.value - 0.5)) for v in atom.variables()) / scale
        cost = f if scale == 1 else cm.perspective(f, s)
        values.append(solve(cm, cm.Problem(cm.Minimize(cost + pull), [s == scale])) / scale)
    assert values[1] == pytest.approx(values[0], rel=2e-5, abs=2e-5)


@pytest.mark.parametrize("case", ["sum_squares(x)", "log(x)", "norm(x)", "huber(x)", "max(x)"])
def test_perspective_with_a_free_scale_agrees_with_clarabel(case):
    ours, theirs = (solve(library, model(library, case, "perspective")) for library in (cm, cp))
    assert ours == pytest.approx(theirs, rel=2e-5, abs=2e-5)
