"""When a method's points are brought before the judge, and what is done with its corrections."""

from __future__ import annotations

import math
from dataclasses import replace

from conicmi.inclusion.base import Candidate, Inclusion, Inverse, Point
from conicmi.inclusion.kkt import KKTInclusion
from conicmi.methods.domain import into_domain
from conicmi.methods.frames import Frames
from conicmi.methods.work import Work
from conicmi.presolve.change import carried
from conicmi.termination import Tolerance, Verdict, judge, judge_by_gap

_CORRECTIONS = 3  # of one point, by the judge's own Newton steps
_PROGRESS = 2.0, 100.0  # the range of the gain that earns another hearing after a refusal
_WAIT = 1.2  # so does this growth of the effort, since the screen may have nothing left to gain
_IDLE, _NEAR = 2, 1e3  # after so many points without gain, the judge may correct such an error
_COARSE_VERDICTS = 4  # points that only rounding keeps from passing, before the search ends
_POLISHED = 1e-4  # of the tolerance: an accepted point with less error is not corrected
_QUICK = 3e-4  # nominal seconds of an evaluation up to which a second hearing goes unnoticed
_PROVABLE = 100.0  # tolerances: a residual that is small enough if a gap proves the value
_NEGLIGIBLE = 1e-9  # of the tolerance: the screen's errors below this are all alike


class Hearings:
    """Asks the judge about the points that the screen passes, less often after each refusal."""

    def __init__(
        self, problem: Inclusion, work: Work, tolerance: Tolerance, corrects: bool
    ) -> None:
        self.problem, self.work, self.tolerance = problem, work, tolerance
        self.corrections = _CORRECTIONS * corrects
        # Where F is affine a correction is all but exact, so an accepted point gets it too, unless
        # that takes long on curved cones.
        tape = problem.structure if isinstance(problem, KKTInclusion) else None
        self.quick = problem.seconds < _QUICK
        self.polishes = tape and tape.affine and (tape.separable or self.quick)
        self.handicap, self.due, self.coarse = 1.0, 0.0, 0
        self.least, self.idle = math.inf, 0

    def expected(self, guess: float) -> float:
        """The error that the screen's guess stands for, after what the judge has said so far."""
        return guess if self.handicap == 1 else self.handicap * max(guess, _NEGLIGIBLE)

    def consider(self, frames: Frames, item: Point, guess: float) -> Verdict | None:
        """The verdict on a method's point, if one is due.

        A duality gap is the second resort, or the first where it saves costly steps.
        """
        due, inner = self._is_due(guess), item.inner if self.tolerance.eps is None else None
        provable = inner is not None and guess < (_NEAR if due else _PROVABLE * (not self.quick))
        if not (due or provable):
            return None
        at_hand = item.inverse and carried(item.inverse, frames.presolved, forward=False)
        verdict = self.hear(frames.candidate(item), guess, at_hand) if due else None
        if inner and provable and at_hand and not (verdict and verdict.accepted):
            return self._prove(frames.presolved.back(inner), at_hand) or verdict
        return verdict

    def _is_due(self, guess: float) -> bool:
        """Whether the point passes the screen, or is near enough to try when Newton steps idle."""
        work = self.work
        self.idle = 0 if guess < self.least / 2 else self.idle + 1
        self.least = min(self.least, guess)
        near = (
            self.corrections
            and work.newton_steps
            and self.idle >= _IDLE
            and guess < min(_NEAR, 3 * self.least)
        )
        return self.expected(guess) <= 1 or bool((guess <= 1 or near) and work.effort > self.due)

    def hear(self, candidate: Point | Candidate, guess: float, at_hand: Inverse | None) -> Verdict:
        """The verdict on a candidate or, if it is better, on the judge's correction of it."""
        verdict = self._judge(candidate, at_hand)
        for _ in range(self.corrections):
            rough = self.polishes and verdict.error > _POLISHED
            if verdict.corrected is None or (verdict.accepted and not rough):
                break
            again = self._judge(verdict.corrected, at_hand)
            if not again.accepted and not again.excess < verdict.excess:
                break
            if (verdict := again).accepted:
                break
        self.coarse += verdict.error <= 1 < verdict.coarseness
        if self.coarse >= _COARSE_VERDICTS and not verdict.accepted:
            verdict = replace(verdict, undecidable=verdict.error <= 1)
        needed = min(max(verdict.excess, _PROGRESS[0]), _PROGRESS[1])
        self.due = _WAIT * self.work.effort
        if guess <= 1:
            self.handicap = needed / max(guess, _NEGLIGIBLE)
        return verdict

    def _prove(self, inner: Candidate, at_hand: Inverse | None) -> Verdict | None:
        """An acceptance by the gap, if there is one."""
        problem = self.problem
        assert isinstance(problem, KKTInclusion)
        verdict = judge_by_gap(problem, inner, self.tolerance.rtol, at_hand)
        self.work.spend(problem, verdict.evaluations)
        inside = verdict.accepted and into_domain(problem, verdict.point) is verdict.point
        return verdict if inside else None

    def _judge(self, candidate: Point | Candidate, at_hand: Inverse | None) -> Verdict:
        problem = self.problem
        verdict = judge(problem, candidate, self.tolerance, at_hand)
        self.work.spend(problem, verdict.evaluations)
        if (
            verdict.accepted
            and (inside := into_domain(problem, verdict.point)) is not verdict.point
        ):
            verdict = judge(problem, inside, self.tolerance, at_hand)
            self.work.spend(problem, 1 + verdict.evaluations)
        return verdict
