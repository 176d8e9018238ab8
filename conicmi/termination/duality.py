"""A proof of a program's value by a duality gap, for solutions that no residual can show.

Where a slack and its multiplier vanish together, a pair in the graph of B has a residual like the
root of the gap, and double precision may end before that is small. But a pair strictly inside
the cones can have no residual at all. Then the best value lies within that pair's gap.
"""

from __future__ import annotations

import math

import numpy as np

from conicmi.inclusion.base import Candidate, Inverse, Point
from conicmi.inclusion.kkt import KKTInclusion
from conicmi.operators.arrays import Array
from conicmi.termination.correction import first_order_gap, negligible, unresolved_gap
from conicmi.termination.precision import doubts
from conicmi.termination.sizes import Sizes
from conicmi.termination.verdict import Verdict
from conicmi.termination.verification import steps

_RESTORATIONS, _GAIN = 8, 4.0  # solves with the factor at hand, while each cuts the residual so
_EVALUATIONS = 6  # what a proof usually costs
_SHORTER = 1.0, 1e-2, 1e-4  # steps of x: a short one keeps it feasible, and coarsens its normal


def by_gap(
    problem: KKTInclusion, inner: Candidate, rtol: float, at_hand: Inverse | None
) -> Verdict:
    """Judge a point of the graph of B near the inner pair: feasible, and as good as its bound."""
    n, step = problem.primal_size, steps(problem, inner)
    point = problem.certify(inner.z + step * inner.normal, step)
    if not (problem.structure.symmetric and np.isfinite(point.residual).all()):
        return Verdict(point, math.inf)
    sizes = Sizes(problem, point)
    entries, allowed = sizes.allowed(rtol, thorough=False)
    pair, gap = _restored(problem, inner, step, negligible(sizes, rtol), at_hand)
    if not gap < allowed:
        return Verdict(point, math.inf, evaluations=_EVALUATIONS)
    gap += first_order_gap(sizes, pair) + unresolved_gap(pair.z[:n], pair.residual)
    bound = _value(problem, pair.z)
    limits = rtol * np.minimum(sizes.usual[n:], 1.0) + sizes.rounding[n:]
    for share in _SHORTER:
        own = np.concatenate([share * step[:n], step[n:]])
        point = problem.certify(pair.z + own * pair.normal, own)
        g = -point.F[n:]
        if (error := _most(g - problem.structure.dual.domain().prox(g, 1.0), limits)) <= 1:
            break
    gap += abs(_value(problem, point.z) - bound)
    errors = error, gap / allowed, math.sqrt(rtol) * _most(point.residual, entries)
    coarseness = max(each.max() for each in doubts(sizes, rtol, np.abs(pair.residual), gap, False))
    error = max(errors) if sum(errors) >= 0 else math.inf
    return Verdict(point, error, coarseness, evaluations=_EVALUATIONS)


def _restored(
    problem: KKTInclusion, inner: Candidate, step: Array, goal: Array, at_hand: Inverse | None
) -> tuple[Point, float]:
    """A pair with no residual beyond the goal, and its gap, which is infinite if there is none."""
    tape, n, (z, normal) = problem.structure, problem.primal_size, inner
    before = math.inf
    for _ in range(_RESTORATIONS):
        x, force, own = tape.primal.paired(z[:n], normal[:n], step[:n])
        slack, y, of_rows = tape.dual.paired(normal[n:], z[n:], 1 / step[n:])
        z, normal = np.concatenate([x, y]), np.concatenate([force, slack])
        pair = Point.of(Candidate(z, normal), problem.F(z), step)
        if (miss := _most(pair.residual, goal)) <= 1:
            return pair, abs(own) + abs(of_rows)
        if at_hand is None or not _GAIN * miss < before:
            break
        if not np.isfinite(z := z - at_hand.solve(pair.residual)).all():
            break
        normal, before = -problem.F(z), miss
    return pair, math.inf


def _value(problem: KKTInclusion, z: Array) -> float:
    tape, sweep = problem.structure, problem.at(z)
    penalties = tape.primal.value(z[: problem.primal_size]) + tape.dual.value(sweep.g)
    return (sweep.objective() or 0.0) + penalties


def _most(misses: Array, limits: Array) -> float:
    return float((np.abs(misses) / limits).max(initial=0.0))
