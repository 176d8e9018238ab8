"""The interior engine: what it costs, which attempts it makes, and which points it offers."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from conicmi.inclusion.base import Point, Rays
from conicmi.inclusion.kkt import KKTInclusion
from conicmi.linalg import KKTSystem
from conicmi.methods.base import FAR, KEPT_BYTES, Engine, Memory, Run
from conicmi.methods.interior.boxes import face_point, for_boxes
from conicmi.methods.interior.iterate import Iterate
from conicmi.methods.interior.kinks import count_kinks, with_kinks, without_kinks
from conicmi.methods.interior.newton import Newton
from conicmi.methods.interior.offers import Guess, Offers
from conicmi.methods.interior.path import Path
from conicmi.methods.interior.progress import NEAR, Progress
from conicmi.methods.interior.regularization import Regularization
from conicmi.methods.interior.smoothed import Lifted, Smoothed, smooth
from conicmi.methods.interior.start import at_anchor, cold_start, warm_margins
from conicmi.methods.interior.system import System

_USUAL_STEPS, _MOST_STEPS = 18, 300  # of a whole solve
_SMOOTH_STEPS = 14  # in which smooth steps settle, unless rounded kinks are too sharp for them
_FEW_KINKS = 5000  # that move on their own: with more, no one step length suits them all
_SETTLING = 0.6  # a step that leaves this share of the error has, and twice as many may be taken
_MOST_ENTRIES = 4e7  # of F, beyond which even the analysis of a factor costs too much
_STEP_SECONDS = 2e-4  # the overhead of a step
_LEAST_EVALUATIONS = 6  # what a step costs at least, in those
_SOLVES = 3  # in a step
_CORRECTOR_RATIOS = (1, 10, 30)  # a factor that costs this many directions earns one more
_FULL = 0.9  # after a step this long, the whole step is a better guess than the iterate
_NEXT_FACE = 1e-2  # after a wrong guess of the final face, the error must fall so far for another
_REPORT_STEPS, _REPORT_SECONDS = 4, 0.02  # far from the end, points only show the progress


class Interior(Engine):
    """Follows the central path, from one start after another until one leads to the end."""

    name = "interior"

    @cached_property
    def _smoothed(self) -> Smoothed | None:
        fits = self.inclusion.primal_size and self.inclusion.structure.entries <= _MOST_ENTRIES
        return smooth(self.inclusion) if fits else None

    @cached_property
    def _system(self) -> System | None:
        inclusion, memory = self.inclusion, self.run.memory
        if (problem := self._smoothed) is None:
            return None
        self.problem, self.barriers = problem, [part.barrier for part in problem.parts]
        self.anchor = anchor = problem.forward(inclusion.origin)
        self._first: Iterate | None = at_anchor(problem, anchor)  # until the barriers move on
        for barrier in self.barriers:
            barrier.linearize()
        kkt = memory.system or KKTSystem(symmetric=inclusion.structure.symmetric)
        return System(problem, problem.linearize(anchor), kkt)

    @cached_property
    def _seconds(self) -> float:
        """The nominal cost of one step."""
        if self._system is None or (cost := self._system.cost()) is None:
            return math.inf
        self.run.memory.system = self._system.kkt if cost.bytes < KEPT_BYTES else None
        barriers = sum(barrier.seconds for barrier in self.barriers)
        direction = cost.solve_seconds + (self.inclusion.product_seconds + barriers) / 2
        self._correctors = int(np.searchsorted(_CORRECTOR_RATIOS, cost.seconds / direction))
        if not all(barrier.polyhedral for barrier in self.barriers):
            self._correctors = len(_CORRECTOR_RATIOS)  # they also align the point with its normal
        return (
            _STEP_SECONDS
            + cost.seconds
            - cost.curvature_seconds * self.inclusion.structure.affine
            + _SOLVES * direction
        )

    def least_cost(self) -> float:
        """What is known of the cost before the system has been analyzed."""
        return _USUAL_STEPS * (_STEP_SECONDS + _LEAST_EVALUATIONS * self.inclusion.seconds)

    @cached_property
    def _kinked(self) -> Interior | None:
        """The engine for the same problem with its rounded kinks as rows, if that can run."""
        kinked = with_kinks(self.inclusion)
        engine = Interior(Run(kinked, kinked.start, self.work, Memory()), kinked)
        return engine if engine.cost() < math.inf else None

    @cached_property
    def _kinks_first(self) -> bool:
        """Whether there are rounded kinks, and barriers beside them or too many to try as is."""
        if not (kinks := count_kinks(self.inclusion.structure)) or self._smoothed is None:
            return False
        barriers = any(part.barrier.degree for part in self._smoothed.parts)
        return barriers or min(kinks, self._smoothed.n) > _FEW_KINKS

    def cost(self) -> float:
        if self.inclusion.start_normal is None and self._kinks_first and self._kinked:
            return self._kinked.cost()
        return _USUAL_STEPS * self._seconds

    def resumes(self) -> bool:
        """Whether it can start near a given solution. A lift's own unknowns are not given."""
        if self._seconds == math.inf or isinstance(self.problem, Lifted):
            return False
        return all(barrier.lenient for barrier in self.barriers)

    def start(self, point: Point) -> None:
        self._steps = self._attempts(point)

    def _attempts(self, point: Point) -> Iterator[Point | Rays]:
        yield Rays(point.z, None, None)  # pricing took a step's time, so let the limits be checked
        if self.inclusion.start_normal is not None and self.resumes():
            yield from self._from_nearby(point)
        if self._kinks_first:
            yield from self._with_kinks()
        if self._seconds == math.inf:
            return
        structure, problem, barriers = self.inclusion.structure, self.problem, self.barriers
        if structure.affine and all(barrier.homogeneous for barrier in barriers):
            # The embedding costs one more solve a step, and forgives a start that is too small.
            embedded, self.work.afresh = any(barrier.conic for barrier in barriers), True
            yield from self._from_scratch(embedded, patient=embedded)
            if all(barrier.lenient for barrier in barriers):
                yield from self._from_scratch(not embedded, patient=not embedded)
            if self._system and not self._system.linear.curvature:
                return
        else:
            if not structure.affine:
                self.anchor, self._first = problem.forward(point.z), None
            if not self._kinks_first and count_kinks(structure):
                yield from self._from_scratch(False, patient=True, far_steps=_SMOOTH_STEPS)
                yield from self._with_kinks()
            yield from self._from_scratch(False, patient=True)
        if structure.linear_rows and structure.dual.size and self.work.least > FAR:
            # A ray is cleanest in the embedding of the constraints alone, which are linear.
            alone = KKTInclusion(structure.constraints_only())
            engine = Interior(Run(alone, alone.start, self.work, Memory()), alone)
            if engine.cost() < math.inf:
                yield from engine._from_scratch(True, patient=True, judged=False)

    def _with_kinks(self) -> Iterator[Point | Rays]:
        if engine := self._kinked:
            kinked = engine.inclusion
            for found in engine._attempts(kinked.certify(kinked.start, kinked.scaling.metric)):
                yield without_kinks(self.inclusion, found)

    def _from_nearby(self, point: Point) -> Iterator[Point | Rays]:
        assert self._system is not None
        if (margins := warm_margins(self.problem, self.anchor, point)) is not None:
            self._first = None
            iterate = Iterate(self.problem, point.z, point.normal, margins, self.anchor)
            yield from self._follow(Newton(iterate, Regularization(self._system)), patient=False)

    def _from_scratch(
        self, embedded: bool, patient: bool, judged: bool = True, far_steps: int = _MOST_STEPS
    ) -> Iterator[Point | Rays]:
        assert self._system is not None
        regularization = Regularization(self._system)
        first, self._first = self._first or at_anchor(self.problem, self.anchor), None
        try:
            iterate = cold_start(first, regularization)
        except (np.linalg.LinAlgError, MemoryError):
            return
        self.work.effort += self._seconds / 2
        yield self.problem.rays(iterate.z, False, False)  # and so did the start
        if embedded and iterate.degree:
            iterate.embed()
        yield from self._follow(Newton(iterate, regularization), patient, judged, far_steps)

    def _follow(
        self, newton: Newton, patient: bool, judged: bool = True, far_steps: int = _MOST_STEPS
    ) -> Iterator[Point | Rays]:
        """Steps, with rays after each. Points are offered when they might be accepted."""
        iterate = newton.iterate
        general, progress = Path(newton, self._correctors), Progress(iterate, patient)
        linear = general.polyhedral and general.affine and all(b.homogeneous for b in self.barriers)
        path = for_boxes(general)
        work, offers = self.work, Offers(newton.system, self.work, linear)
        every = max(_REPORT_STEPS, math.ceil(_REPORT_SECONDS / self._seconds))
        before, face_due = math.inf, NEAR
        for count in range(1, _MOST_STEPS):
            try:
                step = path.advance()
            except (np.linalg.LinAlgError, ArithmeticError, MemoryError):
                break
            work.count_newton_step(self._seconds)
            progress.observe(step)
            error, fast = progress.error, step > _FULL
            if not error < math.inf or (error < NEAR and not judged):
                break
            weight = iterate.sizes[1] / iterate.sizes[0]
            if fast and error < face_due and not isinstance(path, Path):
                face_due = _NEXT_FACE * error
                if place := face_point(path, work, self._seconds):
                    yield from offers.offer(Guess(*place, weight), error)
            reports = count % every == 0 or work.exhausted() or progress.ended
            if judged and (reports or offers.is_due(error, fast)):
                whole = linear and fast and error < NEAR
                place = path.whole() if whole else (iterate.z, iterate.normal)
                guess = Guess(*place, weight)
                yield from offers.offer(guess, error)
                yield from offers.beyond(guess, error, self.anchor)
            yield self.problem.rays(iterate.z, *progress.diverged)
            settling = error < max(_SETTLING * before, NEAR)
            if progress.ended or count >= far_steps * (1 + settling):
                break
            before = error
        yield from offers.last()
