"""The one loop that presolves a problem, runs a method on it, and has its points judged."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from conicmi.inclusion.base import Inclusion, Inverse, Point, Rays
from conicmi.inclusion.kkt import KKTInclusion
from conicmi.linalg.threads import restrained
from conicmi.methods.base import KEPT_BYTES, Memory, Method, Run
from conicmi.methods.extrapolation import NoStep
from conicmi.methods.frames import Frames
from conicmi.methods.hearing import Hearings
from conicmi.methods.options import Options
from conicmi.methods.outcome import NEARLY, Outcome, Record
from conicmi.methods.screen import Screen
from conicmi.methods.watches import Escape, Stall, check_monotone
from conicmi.methods.work import Work
from conicmi.termination import Residuals, Tolerance

_FAR_OFF = 1e4  # relative errors beyond this say little, so such points go by their residual

Watcher = Callable[[Callable[[], Point], Record], bool]
"""Sees every check, with a function that gives its point, and ends the solve by returning True."""


def drive(
    problem: Inclusion, options: Options, memory: Memory, watcher: Watcher | None = None
) -> Outcome:
    """Solve an inclusion."""
    began = time.monotonic()
    limit = math.inf if options.time_limit is None else options.time_limit
    work = Work(math.inf if options.max_iters is None else options.max_iters, began + limit)
    solve = _Solve(problem, options, Outcome(work), began, watcher)
    outcome = solve.outcome
    with np.errstate(all="ignore"), restrained(problem.seconds):
        try:
            solve.run(memory)
            if isinstance(problem, KKTInclusion):
                _settle_feasibility(problem, options, outcome, began)
        except KeyboardInterrupt:
            outcome.reason = "interrupt"
        solve.report()
    outcome.conclude()
    memory.finished, memory.inverse = outcome.reason == "solved", solve.inverse
    return outcome


class _Solve:
    """Runs the method in one frame after another, until there is a reason to stop."""

    def __init__(
        self,
        problem: Inclusion,
        options: Options,
        outcome: Outcome,
        began: float,
        watcher: Watcher | None,
    ) -> None:
        self.problem, self.options, self.began, self.watcher = problem, options, began, watcher
        self.outcome, self.work = outcome, outcome.work
        self.tolerance = Tolerance(options.eps, options.rtol)
        self.best: Callable[[], Point] | None = None
        self.inverse: Inverse | None = None  # the factor that came with the solution

    def run(self, memory: Memory) -> None:
        frames = Frames(self.problem, self.work, self.options.method.presolves, memory.reducible)
        memory.reducible = not frames.plain
        while (reason := self._follow(frames, memory)) is None:
            memory = Memory()
        self.outcome.reason = reason

    def report(self) -> None:
        """Leave the best point of an unfinished solve in the outcome, in the user's terms."""
        outcome = self.outcome
        if outcome.reason == "solved" or self.best is None:
            return
        outcome.point, error = self.best(), outcome.residuals.error
        if outcome.reason == "stall":
            verdict = self.hearings.hear(outcome.point, math.inf, None)
            outcome.blamed, outcome.coarse = verdict.worst, verdict.coarseness > 1
            if verdict.accepted:  # the screen had kept it from the judge
                outcome.reason, outcome.point, outcome.certificate = "solved", verdict.point, None
            error = verdict.excess
        outcome.residuals = Residuals.of(outcome.point, self.problem.primal_size, error)

    def _follow(self, frames: Frames, memory: Memory) -> str | None:
        """Run the method in the present frame. Returns why the solve ended, if it did."""
        inclusion, method, work = frames.inclusion, self.options.method, self.work
        work.forget()
        work.hand_to(method.engine)
        run = Run(inclusion, inclusion.start, work, memory, self.options.mu)
        self.screen, self.rank = Screen(inclusion, work, self.tolerance), (math.inf, math.inf)
        self.leads = False  # whether the best point of all is one of this frame
        self.hearings = Hearings(self.problem, work, self.tolerance, method.presolves)
        stall, previous = Stall(method, run, self.options.limited), None
        escape = Escape(frames.problem, frames.presolved, run) if frames.structured else None
        for item in _points(method, run):
            if isinstance(item, Point):
                if not inclusion.trusted and previous is not None:
                    check_monotone(inclusion, previous, item)
                previous, reason = item, self._check(frames, item)
                if reason == "stall":
                    break
                if reason:
                    kept = reason == "solved" and item.inverse and item.inverse.bytes < KEPT_BYTES
                    self.inverse = item.inverse if kept else None
                    return reason
            if escape and (certificate := escape.examine(item)):
                self.outcome.certificate = certificate
                if certificate.proved or certificate.final:
                    return "certificate"
            if work.exhausted():
                return "max_iters" if work.iterations >= work.max_iters else "time_limit"
            if isinstance(item, Point) and frames.reconsider():
                return None
            if stall.reached():
                break
        return None if frames.start_over() else "stall"

    def _check(self, frames: Frames, item: Point) -> str | None:
        """Screen a point, have it judged if that is due, and say if it ends the solve."""
        work, outcome, eps = self.work, self.outcome, self.tolerance.eps
        point = frames.user_point(item)
        if eps is None or frames.plain:
            guess = self.screen(item)
        else:  # eps is in the user's units, which a presolved problem no longer has
            guess = float(np.linalg.norm(point().residual)) / eps
            work.spend(self.problem, 1)
        residuals = Residuals.of(item, frames.inclusion.primal_size, self.hearings.expected(guess))
        if verdict := self.hearings.consider(frames, item, guess):
            point = _constant(verdict.point)
            residuals = Residuals.of(verdict.point, self.problem.primal_size, verdict.excess)
        undecidable = verdict is not None and verdict.undecidable
        self._keep(item, point, residuals, undecidable)
        counts = work.iterations, work.evaluations, work.newton_steps, time.monotonic() - self.began
        outcome.remember(record := Record(*counts, **vars(residuals), engine=work.engine))
        stopped = self.watcher is not None and self.watcher(point, record)
        if verdict and verdict.accepted:
            outcome.point = verdict.point
            return "solved"
        return "callback" if stopped else "stall" if undecidable else None

    def _keep(self, item: Point, point: Callable[[], Point], found: Residuals, last: bool) -> None:
        """Remember the best point of this frame for the engines, and of all for the user."""
        work, outcome = self.work, self.outcome
        work.error, work.least = found.error, min(work.least, found.error)
        revised = work.best is None and self.leads
        if _rank(found) <= self.rank or work.best is None:
            self.rank, work.best = _rank(found), item
        if _rank(found) <= _rank(outcome.residuals) or revised or last:
            self.best, outcome.residuals, self.leads = point, found, True


def _constant(point: Point) -> Callable[[], Point]:
    return lambda: point


def _rank(residuals: Residuals) -> tuple[float, float]:
    return min(residuals.error, _FAR_OFF), residuals.residual


def _points(method: Method, run: Run) -> Iterator[Point | Rays]:
    with suppress(NoStep):
        yield from method.points(run)


def _settle_feasibility(
    problem: KKTInclusion, options: Options, outcome: Outcome, began: float
) -> None:
    """Solve for the constraints alone, where the verdict depends on it.

    A ray shows unboundedness only from a feasible point, and without the objective a proof of
    infeasibility is easier to find.
    """
    certificate = outcome.certificate
    descends = certificate is not None and certificate.status == "unbounded"
    lost = outcome.reason == "stall" and outcome.residuals.error > NEARLY
    if problem.structure.dual.size == 0 or not (
        lost or (descends and outcome.reason == "certificate")
    ):
        return
    constraints, found = KKTInclusion(problem.structure.constraints_only()), Outcome(outcome.work)
    options = replace(options, eps=None, rtol=min(options.rtol, 1e-6))
    _Solve(constraints, options, found, began, None).run(Memory())
    if found.reason == "solved":
        outcome.certificate = certificate if descends else None
    elif found.certificate or descends:
        outcome.reason, outcome.certificate = found.reason, found.certificate or certificate
