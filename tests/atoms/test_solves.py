"""Every atom solved in every position, against CVXPY with Clarabel."""

import os
import re

import cvxpy as cp
import numpy as np
import pytest

import conicmi as cm
from tests.atoms.registry import APPROXIMATED, CASES, build, leaves, solve

POSITIONS = ("objective", "constraint", "inside")

# The first case of each atom goes everywhere. The others take turns, unless all are asked for.
FIRST = list({re.match(r"\W*(\w+)", case)[1]: case for case in reversed(CASES)}.values())[::-1]
EVERYWHERE = CASES if os.environ.get("CONICMI_EXHAUSTIVE") else FIRST
PLACEMENTS = [
    (case, position)
    for index, case in enumerate(CASES)
    for position in (POSITIONS if case in EVERYWHERE else [POSITIONS[index % 3]])
    if not case.startswith(APPROXIMATED)
]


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
        # The margin leaves an interior, without which there need be no multiplier.
        cost, constraints = 0, [convex <= level + 0.01]
    elif position == "inside":
        cost = library.sum(library.logistic(convex - level))
    else:
        s = library.Variable(nonneg=True)
        cost = library.perspective(total + 1, s) + 5 * library.square(s - 3)
    return library.Problem(library.Minimize(pull + cost), constraints)


@pytest.mark.parametrize(("case", "position"), PLACEMENTS)
def test_value_agrees_with_clarabel(case, position):
    ours, theirs = (solve(library, model(library, case, position)) for library in (cm, cp))
    assert ours == pytest.approx(theirs, rel=2e-5, abs=2e-5)


@pytest.mark.parametrize("case", EVERYWHERE)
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


@pytest.mark.parametrize("case", ["sum_squares(x)", "log(x)", "norm(x)", "logistic(x)", "max(x)"])
def test_perspective_with_a_free_scale_agrees_with_clarabel(case):
    ours, theirs = (solve(library, model(library, case, "perspective")) for library in (cm, cp))
    assert ours == pytest.approx(theirs, rel=2e-5, abs=2e-5)
