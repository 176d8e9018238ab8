"""Checking that a candidate's normal belongs to it, by a resolvent step of the judge's own."""

from __future__ import annotations

import numpy as np

from conicmi.inclusion.base import Candidate, Point
from conicmi.inclusion.kkt import KKTInclusion
from conicmi.linalg.magnitudes import typical_large
from conicmi.operators.arrays import Array
from conicmi.operators.functions import Box
from conicmi.termination.sizes import EPS, ROUNDING, clearances

_STEP_RANGE = 1e12  # how far the primal weight may move from the one that the data suggest
_VISIBLE = 1e-4  # of its clearance: the least that a slope moves its entry, or rounding loses it
_FEW_ENTRIES = 1e5  # up to here the curvature at the point itself is worth a sweep
_LONG = 1e3  # times the step that the data suggest: on a cone, this magnifies a rounded normal


def verified(problem: KKTInclusion, candidate: Candidate) -> Point:
    """The candidate itself if it is in the graph of B but for rounding, and else a pair nearby."""
    metric = steps(problem, candidate)
    step = _lengthened(problem, candidate, metric)
    found = _resolved(problem, candidate, step)
    n, primal, moved = problem.primal_size, problem.structure.primal, found.z != candidate.z
    faint = (step > metric) & moved
    long = (primal.mixing() > 1) & (step[:n] > _LONG * problem.scaling.metric[:n])
    faint[:n] |= long & primal.pooled(moved[:n])
    if faint.any():
        # A long step also magnifies a normal that is only rounding, and has found a better one.
        candidate = Candidate(candidate.z, np.where(faint, found.normal, candidate.normal))
        found = _resolved(problem, candidate, step)
    return Point.of(found, problem.F(found.z), metric)


def _resolved(problem: KKTInclusion, candidate: Candidate, step: Array) -> Candidate:
    tape, n = problem.structure, problem.primal_size
    w = candidate.z + step * candidate.normal
    z = problem.resolvent(w, step)
    reach = np.abs(w) + np.abs(z)
    reach = tape.primal.pooled(reach[:n] + problem.shifts), tape.dual.pooled(reach[n:])
    same = np.abs(z - candidate.z) <= 4 * ROUNDING * np.concatenate(reach)
    normal = np.where(same, candidate.normal, (w - z) / step)
    for entries, part in tape.primal.parts:
        if isinstance(part, Box):
            same[:n][entries] = False  # bounds hold exactly
    return Candidate(np.where(same & (z != 0), candidate.z, z), normal)


def steps(problem: KKTInclusion, candidate: Candidate) -> Array:
    """Steps under which the distances and the forces of a candidate are equally large."""
    tape, scaling, n = problem.structure, problem.scaling, problem.primal_size
    x, y, normal = candidate.z[:n], candidate.z[n:], candidate.normal[:n]
    weight, stiffness = 1.0, scaling.stiffness
    if y.size:
        across, down = scaling.root[:n], scaling.root[n:]
        primal, dual = tape.primal.pooled, tape.dual.pooled
        room = clearances(problem, candidate)
        room[:n] = np.minimum(room[:n], primal(np.abs(x)) / across)
        length = typical_large(room)
        force = typical_large(
            np.concatenate([primal(np.abs(normal)) * across, dual(np.abs(y)) / down])
        )
        if force and length:
            weight = min(max(force / length, 1 / _STEP_RANGE), _STEP_RANGE)
    if not tape.affine and (y.size or tape.entries < _FEW_ENTRIES):
        found = tape.at(x).stiffness(y)
        stiffness = np.where(found < np.inf, np.maximum(found, EPS * stiffness), stiffness)
    return scaling.steps(weight, stiffness)


def _lengthened(problem: KKTInclusion, candidate: Candidate, metric: Array) -> Array:
    """Steps long enough to show a faint slope, such as that of a logarithm far out."""
    primal, scaling, n = problem.structure.primal, problem.scaling, problem.primal_size
    penalized = np.zeros(n, dtype=bool)
    for entries, part in primal.parts:
        penalized[entries] = not part.is_indicator
    if not penalized.any():
        return metric
    spans = primal.pooled(primal.clearance(candidate.z[:n]))
    slopes = primal.pooled(np.abs(candidate.normal[:n])) + EPS * scaling.least_value / spans
    least = _VISIBLE * spans / slopes
    longer = np.where(penalized & (spans > 0), np.maximum(metric[:n], least), metric[:n])
    return np.concatenate([longer, metric[n:]])
