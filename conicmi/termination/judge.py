"""The test for `optimal`: a pure function of the user's problem, a candidate and a tolerance.

A small residual is only a backward error. It says how near the answer is through the Newton step
that would remove it, and no affine change of variables alters that step. So a candidate is accepted
when its residual is small beside net sizes, when Newton's method can remove the residual, and when
doing so moves the value (for an equilibrium, the point) by less than the tolerance.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from conicmi.inclusion.base import Candidate, Inclusion, Inverse, Point
from conicmi.inclusion.kkt import KKTInclusion
from conicmi.operators.arrays import Array
from conicmi.operators.functions import Box
from conicmi.presolve import Presolved, balance, centre, has_cones, shear
from conicmi.presolve.change import carried
from conicmi.presolve.reductions import SPLITS
from conicmi.termination.certificates import has_underflowed
from conicmi.termination.correction import Correction, first_order_gap
from conicmi.termination.duality import by_gap
from conicmi.termination.newton import is_estimated, norm
from conicmi.termination.precision import doubts
from conicmi.termination.sizes import EPS, ROUNDING, Sizes
from conicmi.termination.verdict import Tolerance, Verdict
from conicmi.termination.verification import steps, verified

_FAR = 1e5  # an unknown this large may stand for an origin, and not for a size
_EXACT = 1e-6  # tolerances: an error that no misjudged size would make matter


def judge(
    problem: Inclusion,
    candidate: Candidate | Point,
    tolerance: Tolerance,
    at_hand: Inverse | None = None,
) -> Verdict:
    """Judge a candidate. Nothing in it is trusted: F and the resolvent are evaluated here.

    A factor `at_hand` may save making one. What it gives is checked like any other guess.
    """
    with np.errstate(all="ignore"):
        if tolerance.eps is None:
            assert isinstance(problem, KKTInclusion), "a relative test needs the structure"
            pair = Candidate(candidate.z, candidate.normal)
            return _relative(problem, pair, tolerance.rtol, at_hand)
        if isinstance(candidate, Point):
            point = problem.certify(candidate.w, candidate.step)
        else:
            assert isinstance(problem, KKTInclusion), "a step needs the structure"
            step = steps(problem, candidate)
            point = problem.certify(candidate.z + step * candidate.normal, step)
            if (moved := float(np.linalg.norm(point.normal - candidate.normal))) > tolerance.eps:
                return Verdict(point, moved / tolerance.eps, corrected=point.candidate)
        return Verdict(point, euclidean_error(problem, point) / tolerance.eps)


def judge_by_gap(
    problem: KKTInclusion, inner: Candidate, rtol: float, at_hand: Inverse | None
) -> Verdict:
    """Judge the point beside a pair that lies inside the cones, by that pair's duality gap."""
    with np.errstate(all="ignore"):
        return _through(problem, *_frame(problem, thorough=False), inner, rtol, at_hand, by_gap)


def euclidean_error(problem: Inclusion, point: Point) -> float:
    """A bound on dist(0, (F + B)(z)). A step too short to move z certifies nothing."""
    doubt = EPS * np.abs(point.z) / point.step
    if isinstance(problem, KKTInclusion):
        tape, n = problem.structure, problem.primal_size
        doubt[:n] += EPS * problem.shifts / np.broadcast_to(point.step, doubt.shape)[:n]
        for first, function in ((0, tape.primal), (n, tape.dual)):
            for entries, part in function.parts:
                if isinstance(part, Box):  # rounding cannot put its normal outside B(z)
                    doubt[first:][entries] = 0.0
    error = norm(point.residual) + norm(doubt)
    return error if error >= 0 else math.inf


def backward_error(sizes: Sizes, point: Point, rtol: float, thorough: bool) -> tuple[float, int]:
    """The residual in tolerances, with the value's error to first order, and the worst entry."""
    entries, value = sizes.allowed(rtol, thorough)
    misses = np.abs(point.residual) / entries
    worst = int(misses.argmax()) if misses.size else 0
    error = float(misses.max(initial=0.0))
    if sizes.value is not None and (gap := first_order_gap(sizes, point)):
        error = max(error, gap / value if value else math.inf)
    return error if error >= 0 else math.inf, worst


def _relative(
    problem: KKTInclusion, candidate: Candidate, rtol: float, at_hand: Inverse | None
) -> Verdict:
    """Judge in coordinates where rounding hides nothing, and report in the user's."""
    frame, framed = _frame(problem, thorough=False)
    verdict = _through(problem, frame, framed, candidate, rtol, at_hand, _by_residual)
    if not verdict.resolved:
        # What Newton's method left may lie along a combination of columns that nearly cancels.
        finer, framed = _frame(problem, thorough=True)
        if len(finer.undos) > len(frame.undos):
            frame, at_hand = finer, None
            verdict = _through(problem, frame, framed, candidate, rtol, at_hand, _by_residual)
    far = np.abs(candidate.z[: problem.primal_size]).max(initial=0.0) > _FAR
    if far and verdict.accepted and verdict.error > _EXACT:
        # Sizes come from the data at the origin, which a point so far off must not be excused by.
        x = frame.forward(candidate).z[: frame.tape.primal.size]
        if (centred := frame.then([partial(centre, x=x)])).tape is not frame.tape:
            framed = KKTInclusion(centred.tape)
            second = _through(problem, centred, framed, candidate, rtol, at_hand, _by_residual)
            return second if second.error > 1 else verdict
    return verdict


def _frame(problem: KKTInclusion, thorough: bool) -> tuple[Presolved, KKTInclusion]:
    """The changes of coordinates that the data alone call for, which are kept with the data."""
    known, frame = problem.structure.matrices, Presolved(problem.structure)
    if ("frame", thorough) not in known:
        passes = [partial(shear, thorough=True)] if thorough else [*SPLITS, shear]
        found = (_frame(problem, False)[0] if thorough else frame).then(passes)
        known["frame", thorough] = (found, KKTInclusion(found.tape)) if found.undos else None
    return known["frame", thorough] or (frame, problem)


def _through(
    problem: KKTInclusion,
    frame: Presolved,
    framed: KKTInclusion,
    candidate: Candidate,
    rtol: float,
    at_hand: Inverse | None,
    test: Callable[[KKTInclusion, Candidate, float, Inverse | None], Verdict],
) -> Verdict:
    moved = frame.forward(candidate)
    if has_cones(frame.tape):
        stake = Sizes(framed, Point.of(moved, framed.F(moved.z), 1.0)).worth
        least = framed.scaling.least_value
        frame = frame.then([partial(balance, candidate=moved, stake=stake, least_value=least)])
        if frame.tape is not framed.structure:
            framed, moved = KKTInclusion(frame.tape), frame.undos[-1].forward(moved)
    verdict = test(framed, moved, rtol, carried(at_hand, frame, forward=True))
    if not frame.undos:
        return verdict
    undone = frame.back(verdict.point.candidate)
    point = Point.of(undone, problem.F(undone.z), steps(problem, undone))
    worst = verdict.worst if moved.z.size == candidate.z.size else None
    corrected = verdict.corrected and frame.back(verdict.corrected)
    return replace(verdict, point=point, worst=worst, corrected=corrected)


def _by_residual(
    problem: KKTInclusion, candidate: Candidate, rtol: float, at_hand: Inverse | None
) -> Verdict:
    point = verified(problem, candidate)
    if not np.isfinite(point.residual).all() or has_underflowed(problem, point):
        return Verdict(point, math.inf)
    sizes = Sizes(problem, point)
    if (moves := _displacement(sizes, candidate, rtol)).max(initial=0.0) > 1:
        return Verdict(point, float(moves.max()), 0.0, int(moves.argmax()), point.candidate)
    error, worst = backward_error(sizes, point, rtol, thorough := False)
    if error > 1:
        error, worst = backward_error(sizes, point, rtol, thorough := True)
    # Further off, there is no correction to be had from one Newton step.
    if not error <= (1 if is_estimated(problem.structure) else 1 / math.sqrt(rtol)):
        return Verdict(point, error, worst=worst)
    correction = Correction(sizes, rtol, thorough, at_hand)
    if not (found := float(correction.misses.max(initial=0.0))) <= max(error, 1.0):
        error, worst = found if found > 0 else math.inf, int(correction.misses.argmax())
    # A refusal is final unless the residual is down to rounding, which no engine can improve on.
    work, resolved = 1 + correction.evaluations, correction.resolved
    if error > 1:
        resolved = not (np.abs(point.residual) <= sizes.allowed(0.0, thorough=True)[0]).all()
    verdict = Verdict(point, error, 0.0, worst, correction.reached, work, resolved)
    if error > 1:
        return verdict
    of_entries, of_value = doubts(sizes, rtol, correction.leftover, correction.change, thorough)
    if not (shares := np.maximum(of_entries, of_value)).max(initial=0.0) > 1:
        return verdict
    worst, undecidable = int(shares.argmax()), bool(of_entries.max() <= 1)
    return replace(verdict, coarseness=float(shares[worst]), worst=worst, undecidable=undecidable)


def _displacement(sizes: Sizes, candidate: Candidate, rtol: float) -> Array:
    """How far the candidate was from the graph of B, in tolerances."""
    z, n, root = sizes.point.z, sizes.n, sizes.root
    largest = (np.abs(z[n:]) / root[n:]).max(initial=sizes.inclusion.scaling.gradient_scale)
    allowed = rtol * sizes.lengths + 8 * ROUNDING * sizes.grain, rtol * largest * root[n:]
    return np.abs(z - candidate.z) / np.concatenate(allowed)
