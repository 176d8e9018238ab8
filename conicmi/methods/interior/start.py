"""The first iterate: from the data alone, or from the solution of a nearby problem."""

from __future__ import annotations

import numpy as np

from conicmi.inclusion.base import Point
from conicmi.linalg import curvature_product
from conicmi.methods.interior.iterate import Iterate
from conicmi.methods.interior.newton import Newton
from conicmi.methods.interior.regularization import Regularization
from conicmi.methods.interior.smoothed import Smoothed, largest
from conicmi.operators.arrays import Array

_MARGIN = 0.2  # how far inside a cold start is, as a share of the largest entry of the first move
_OUTGROWN, _PREDICTORS = 30.0, 3  # margins that grow so much were too stiff to see the whole move
_CONFINED = 10.0  # a margin this much wider than the move that it caused is one that no set holds
_RUNAWAY = 100.0  # how much larger than at the anchor a nonlinear F may be at the start
_LEAST_MARGIN = 1e-9
_RELIEF = 0.9  # a margin ten times smaller that leaves this share of such an F is of no use
_WARM_MARGIN = 3.0  # times its relative residual: how far inside a warm start is put
_NEARBY, _EXACT = 0.03, 1e-7  # the most and the least that this residual counts as


def at_anchor(problem: Smoothed, anchor: Array) -> Iterate:
    """The iterate one unit inside, with a normal that opposes F."""
    return Iterate(problem, anchor, -problem.anchored(anchor), np.ones(2), anchor)


def cold_start(iterate: Iterate, regularization: Regularization) -> Iterate:
    """Start where a predictor from the anchor lands, as far inside as that move was long.

    A nonlinear problem stays at its anchor, since its tangent may mean little so far away.
    """
    problem, anchor, margins = iterate.problem, iterate.anchor, np.ones(2)
    F = problem.anchored(anchor)
    if not problem.structure.affine:
        limit = _RUNAWAY * (2 + max(problem.misses(F)))
        # Only F is asked: a barrier's own normal is large wherever F presses a point to a bound.
        miss = sum(problem.misses(iterate.F))
        while margins[0] > _LEAST_MARGIN and not miss <= limit:
            closer = margins / [10, 1]
            iterate, last = Iterate(problem, anchor, -F, closer, anchor), miss
            if _RELIEF * last < (miss := sum(problem.misses(iterate.F))) < np.inf:
                return Iterate(problem, anchor, -F, margins, anchor)  # the multipliers cause it
            margins = closer
        return iterate
    inside = np.zeros(anchor.size)
    for entries, barrier, _ in problem.parts:
        inside[entries] = barrier.degree > 0
    for _ in range(_PREDICTORS if iterate.degree else 0):
        z, normal = _predicted(Newton(iterate, regularization))
        if not np.isfinite(moves := _moves(problem, z - anchor, normal + F)).all():
            break
        before, margins = margins, np.maximum(_MARGIN * moves, 1.0)
        iterate = Iterate(problem, z, normal, margins, anchor)
        changes = inside * (iterate.z - anchor), inside * (iterate.normal + F)
        held = np.maximum(_moves(problem, *changes), 1.0)
        if (wide := margins > _CONFINED * held).any():
            iterate = Iterate(problem, z, normal, margins := np.where(wide, held, margins), anchor)
        if (margins < _OUTGROWN * before).all():
            break
    return iterate


def _moves(problem: Smoothed, dz: Array, dnormal: Array) -> Array:
    """How far each side has moved, in units."""
    return np.maximum(largest(dz / problem.units, problem.n), problem.misses(dnormal))


def _predicted(newton: Newton) -> tuple[Array, Array]:
    """z and the normal after a predictor, with each side moved for its own residual alone.

    The stiffness is only a guess, and through it a far primal solution would inflate the dual one.
    Curvature is a true tie between the sides, so its share is kept.
    """
    system, iterate, n, size = newton.system, newton.iterate, newton.n, newton.size
    newton.linearize()
    newton.factor()
    newton.prepare()
    offset = newton.offset(newton.final)
    rhs, in_x = -iterate.residual - offset, np.arange(size) < n
    primal = system.solve(np.where(in_x, 0.0, rhs))
    curved = bool(system.linear.curvature)
    if curved:
        rhs[:n] -= curvature_product(system.linear.curvature, primal[:n])
    dual = system.solve(np.where(in_x, rhs, 0.0))
    if curved:
        primal += dual
    dz = np.where(in_x, primal[:size], dual[:size])
    return iterate.z + dz, iterate.normal + offset + np.where(in_x, dual[size:], primal[size:])


def warm_margins(problem: Smoothed, anchor: Array, point: Point) -> Array | None:
    """How far inside to start from a point; None if it is not nearly a solution."""
    sizes = 1 + np.array(largest((point.z - anchor) / problem.units, problem.n))
    miss = (problem.misses(point.residual) / sizes).max()
    return _WARM_MARGIN * max(miss, _EXACT) * sizes if miss <= _NEARBY else None
