"""The coordinates in which a method works, changed when they are what holds it up.

What can be seen in the data is presolved at once. A far origin and uneven cones show only at a
point near the solution, so a solve that stops gaining is centred and balanced at its best point and
goes on from there, as iterative refinement does.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from conicmi.inclusion.base import Candidate, Inclusion, Point
from conicmi.inclusion.kkt import KKTInclusion
from conicmi.inclusion.tape import Tape
from conicmi.methods.work import Work
from conicmi.operators.arrays import Array
from conicmi.presolve import Pass, Presolved, balance, centre, shear, transpose
from conicmi.presolve.centring import central_point
from conicmi.presolve.potential import potential
from conicmi.presolve.reductions import REDUCTIONS
from conicmi.termination.sizes import Sizes

_MOST_FRAMES = 8
_FAR = 1e2  # times its length: an unknown this far from zero is worth centring
_IDLE_POINTS, _IDLE_SHARE = 4, 0.2  # of all effort: this long without halving the error is idle
_EARLY = 200  # evaluations within which first-order steps often pause and then finish
_LOST = 1e5  # tolerances: a warm start that idles this far off has been of no use
_ROUGHLY = 1e-3  # of the magnitudes of its terms: a residual under this is near a solution


class Frames:
    """The present `inclusion`, and the way from its points to the user's."""

    def __init__(self, problem: Inclusion, work: Work, presolves: bool, reduces: bool) -> None:
        self.inclusion, self.work, self.plain = problem, work, True
        self.structured = isinstance(problem, KKTInclusion)
        self.left = _MOST_FRAMES * (presolves and self.structured)
        if isinstance(problem, KKTInclusion):
            self.problem, self.warm, self.fresh = problem, problem.start is not problem.origin, True
            self.first = Presolved(problem.structure).then(
                [potential, transpose, *REDUCTIONS * reduces, shear] * presolves
            )
            known = problem.start_normal
            start = Candidate(problem.start, 0 * problem.start if known is None else known)
            self._enter(self.first, start if self.warm else None)
            if known is None:
                self.inclusion.start_normal = None

    def _enter(self, presolved: Presolved, start: Candidate | None) -> None:
        self.presolved, self.plain, self.inclusion = presolved, not presolved.undos, self.problem
        self.target, self.idle = math.inf, 0
        self.since = self.began = self.work.effort
        if not self.plain or (start is None and self.problem.start is not self.problem.origin):
            self.inclusion = KKTInclusion(presolved.tape)
            if start is not None:
                self.inclusion.start, self.inclusion.start_normal = presolved.forward(start)

    def candidate(self, point: Point) -> Point | Candidate:
        """A point of the present inclusion as a candidate for the user's."""
        return point if self.plain else self.presolved.back(point.candidate)

    def user_point(self, point: Point) -> Callable[[], Point]:
        """The same with the user's F, which is evaluated only if the point is asked for."""
        if self.plain:
            return lambda: point
        return partial(_undone, self.problem, self.presolved, point)

    def start_over(self) -> bool:
        """Leave a warm start for the origin, so that no verdict rests on the start."""
        if not (self.left and self.warm):
            return False
        self.warm = False
        self._enter(self.first, None)
        return True

    def reconsider(self) -> bool:
        """Change to better coordinates, if the solve is idle and there are any."""
        if not self.left or (best := self.work.best) is None or not self._is_idle():
            return False
        lost = self.work.least > _LOST and not self.work.afresh
        if lost and (self.start_over() or self._start_central(best)):
            return True
        for apply in self._passes(best):
            if (better := self.presolved.then([apply])).tape is not self.presolved.tape:
                self.left -= 1
                self._enter(better, self.presolved.back(best.candidate))
                return True
        return False

    def _start_central(self, best: Point) -> bool:
        """Once, start where the smooth functions bend, if that beats the best point.

        From a far origin a logistic or a Huber loss looks linear, and Newton steps learn nothing.
        """
        tape, fresh, self.fresh = self.first.tape, self.fresh, False
        if tape.affine or not fresh:
            return False
        x, n = central_point(tape), tape.primal.size
        reached = self.first.forward(self.presolved.back(best.candidate)).z[:n]
        if not x.any() or not _spread(tape, x) < _spread(tape, reached) / _FAR:
            return False
        z = np.append(x, np.zeros(tape.dual.size))
        self._enter(self.first.then([partial(centre, x=x)]), self.first.back(Candidate(z, 0 * z)))
        return True

    def _is_idle(self) -> bool:
        work = self.work
        if not work.newton_steps and work.evaluations <= _EARLY:
            return False
        self.idle, self.target = self.idle + 1, max(self.target, work.least / 2)
        gained, waited = work.least < self.target, work.effort - self.since
        idle = self.idle >= _IDLE_POINTS and waited >= _IDLE_SHARE * (work.effort - self.began)
        if gained or idle:
            self.target = work.least / 2 if gained else self.target
            self.since, self.idle = work.effort, 0
        return idle and not gained

    def _passes(self, best: Point) -> Iterator[Pass]:
        """The passes to try, of which the first that finds something is applied."""
        yield partial(shear, thorough=True)
        assert isinstance(self.inclusion, KKTInclusion)
        sizes = Sizes(self.inclusion, best)
        near = np.abs(best.residual) <= _ROUGHLY * np.maximum(sizes.terms, sizes.net)
        least = self.inclusion.scaling.least_value
        balanced = partial(balance, candidate=best.candidate, stake=sizes.worth, least_value=least)
        if near.all():
            yield balanced
        if near[sizes.n :].all() and (np.abs(x := best.z[: sizes.n]) > _FAR * sizes.lengths).any():
            yield partial(centre, x=x)
        if not near.all():  # the uneven cones may be what keeps the point from coming near
            yield balanced


def _spread(tape: Tape, x: Array) -> float:
    """How far from zero the arguments of the functions beyond quadratics are."""
    pairs = zip(tape.batches, tape.at(x).inputs, strict=True)
    return sum(float(np.abs(point).sum()) for batch, point in pairs if batch.kernel.degree is None)


def _undone(problem: KKTInclusion, presolved: Presolved, point: Point) -> Point:
    candidate = presolved.back(point.candidate)
    return Point.of(candidate, problem.F(candidate.z), problem.scaling.metric)
