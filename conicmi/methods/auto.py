"""The default method: the schedule that gives a solve to the engine which should finish first."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from conicmi.inclusion.base import Point, Rays
from conicmi.inclusion.kkt import KKTInclusion
from conicmi.methods.base import FAR, Engine, Method, Run
from conicmi.methods.continuation import Continuation
from conicmi.methods.dense_newton import DenseNewton
from conicmi.methods.dual_newton import DualNewton
from conicmi.methods.first_order import Restarted
from conicmi.methods.forecast import FirstOrderSteps
from conicmi.methods.interior import Interior
from conicmi.methods.resumption import Resumption
from conicmi.methods.semismooth import Semismooth
from conicmi.methods.violation import least_violation

_TRIAL = 0.05  # the share of an engine's cost that may go to trying a cheaper one first
_KRYLOV_TRIAL = 0.4  # the same for Krylov steps, which gain from the better start that it leaves
_TELLING = 20  # evaluations: fewer say nothing of how first-order steps will go on
_EASY = 250  # evaluations: spectral steps that promise to finish in these go on without a price
_EASY_TRIAL = 0.12  # the share of those that they need to show it
_OVERRUN = 2.0  # times their rival's cost: when first-order steps stop, whatever they promise
_COSTLY = 10.0  # times the cost of Krylov steps: a factor before which those deserve a trial
_SHORT = 40  # terms in a row, up to which steps in the multipliers need many Krylov steps
_WARM_STEPS = 6  # semismooth steps in which a re-solve usually finds the new active set
_WARM_RHO = 1e4  # for those, after interior steps
_AHEAD = 10.0  # how much better another engine's point must be to move over to it
_LONGER = 1.5  # each turn than the last


@dataclass(frozen=True)
class Auto(Method):
    """First-order steps where they promise to finish sooner, and Newton steps elsewhere.

    Newton steps follow the central path of barriers, unless `interior` is False or a term has no
    barrier, and are semismooth otherwise. A small nonlinear problem tries semismooth ones first.
    """

    interior: bool = True
    patience: ClassVar[int] = 30_000
    presolves: ClassVar[bool] = True

    def points(self, run: Run) -> Iterator[Point | Rays]:
        if isinstance(run.inclusion, KKTInclusion):
            for kind in (Continuation, Resumption):
                yield from _continued(kind(run, run.inclusion))
        run.work.hand_to(FirstOrderSteps.name)
        iteration = Restarted(run)
        yield iteration.point
        if isinstance(run.inclusion, KKTInclusion):
            yield from _Schedule(run, run.inclusion, iteration).points(self.interior)
        while True:
            yield iteration.advance()


def _continued(engine: Continuation | Resumption) -> Iterator[Point | Rays]:
    """A re-solve often ends here, before anything else has been set up."""
    if engine.cost() < math.inf:
        engine.work.hand_to(engine.name)
        engine.start()
        while (point := engine.step()) is not None:
            engine.run.memory.engine = engine.name
            yield point


class _Schedule:
    """The order in which one solve tries its engines. Costs are nominal, never measured."""

    def __init__(self, run: Run, inclusion: KKTInclusion, iteration: Restarted) -> None:
        self.run, self.work, self.inclusion = run, run.work, inclusion
        self.first_order = FirstOrderSteps(run, inclusion, iteration)
        self.semismooth = Semismooth(run, inclusion)
        self.hard = run.memory.penalty is not None  # the last solve needed Newton steps
        self.tried = 0.0 if run.memory.finished else run.memory.tried

    def points(self, with_interior: bool) -> Iterator[Point | Rays]:
        run, inclusion, semismooth = self.run, self.inclusion, self.semismooth
        multipliers, interior = DualNewton(run, inclusion), Interior(run, inclusion)
        if self._suits(multipliers, interior if with_interior else None):
            yield from self._follow(multipliers, start=True)
        barriers = with_interior and run.memory.engine in (interior.name, Resumption.name)
        resumes = barriers and interior.resumes()
        resumes |= run.memory.engine == DenseNewton.name
        if run.memory.penalty is not None and run.memory.finished and not resumes:
            yield from self._warm_semismooth(run.memory.penalty)
        # Pricing a factor has a cost of its own, so an easy problem ends before that.
        easy = _EASY * inclusion.seconds * self.first_order.iteration.descent
        share = _EASY_TRIAL if easy > interior.least_cost() else _TRIAL
        yield from self._first_order(max(interior.least_cost(), easy), share)
        yield from self._dense_trial(interior)
        self.work.hand_to(interior.name)  # its price is its set-up
        if with_interior and (price := interior.cost()) < math.inf:
            yield from self._first_order(price)
            if price > _COSTLY * semismooth.cost():
                yield from self._turns(price / _COSTLY, priced=False)
            run.memory.penalty = _WARM_RHO
            yield from self._follow(interior, start=True)
        else:
            yield from self._turns(0.0)
        if inclusion.structure.dual.size and self.work.least > FAR:
            self.work.hand_to(semismooth.name)
            yield from least_violation(run, inclusion)
        yield from self._turns(math.inf)

    def _suits(self, multipliers: DualNewton, interior: Interior | None) -> bool:
        """Short rows, as a network's, are ill-conditioned, and there a cheap factor does better."""
        m, cost = self.inclusion.structure.dual.size, multipliers.cost()
        if cost == math.inf or interior is None or self.inclusion.structure.entries > _SHORT * m:
            return cost < math.inf
        return interior.cost() > _COSTLY * cost

    @property
    def _best(self) -> Point:
        return self.work.best or self.first_order.iteration.point

    def _follow(
        self, engine: Engine, effort: float = math.inf, start: bool = False
    ) -> Iterator[Point | Rays]:
        """Every step of every engine is taken here: at least one, and on for this much effort."""
        if start:
            engine.start(self._best)
        limit = self.work.effort + effort
        self.work.hand_to(engine.name)
        while (found := engine.step()) is not None:
            self.run.memory.engine = engine.name
            yield found
            if engine is self.first_order:
                self.first_order.judged()
                self.run.memory.tried = self.tried + self.first_order.spent
            if self.work.effort >= limit:
                return

    def _first_order(self, price: float, share: float = _TRIAL) -> Iterator[Point | Rays]:
        """Try first-order steps, and go on while they promise to cost less than this price."""
        engine, trial = self.first_order, 0.0 if self.hard else share * price - self.tried
        if trial < _TELLING * self.inclusion.seconds:
            trial = 0.0
        while engine.spent < trial or (engine.cost() < price and engine.spent < _OVERRUN * price):
            yield from self._follow(engine, 0.0)

    def _dense_trial(self, interior: Interior) -> Iterator[Point | Rays]:
        """Dense Newton steps, where they cost less than interior ones could.

        An affine F is left out: its interior steps are cheap, and its kinks are all there is.
        """
        engine, memory, before = DenseNewton(self.run, self.inclusion), self.run.memory, self._best
        failed = memory.engine == interior.name  # at the last solve
        if self.inclusion.structure.affine or failed or not engine.cost() < interior.least_cost():
            return
        memory.penalty = _WARM_RHO
        yield from self._follow(engine, start=True)
        if self._best is not before:  # a refused point may lie far out, where no path should start
            self.work.forget()
            yield before

    def _warm_semismooth(self, rho: float) -> Iterator[Point | Rays]:
        """Near a solution that needed Newton steps, a few more usually find the new one."""
        engine = Semismooth(self.run, self.inclusion, rho, _WARM_STEPS)
        engine.start(self._best)
        engine.consider_factor()
        effort = (
            _KRYLOV_TRIAL * engine.cost() if engine.iterative else _WARM_STEPS * engine.step_seconds
        )
        yield from self._follow(engine, effort)

    def _turns(self, budget: float, priced: bool = True) -> Iterator[Point | Rays]:
        """Semismooth steps and Algorithm 1, the safeguard, in turns: one at least, up to a budget.

        The one that gained more in its last turn gets the longer next one. Each goes on from its
        own iterate, unless the other has found a far better point.
        """
        work, newton, cheap = self.work, self.semismooth, self.first_order
        newton.start(self._best)
        if priced:
            newton.consider_factor()
        turn, spent = newton.cost(), cheap.spent
        yield from self._first_order(turn, _KRYLOV_TRIAL if newton.iterative else _TRIAL)
        if cheap.spent > spent:
            newton.start(self._best)
        limit, share = work.effort + budget, 2.0
        while True:
            before, own = work.least, cheap.least
            yield from self._follow(newton, share * turn)
            if work.effort >= limit:
                return
            between = work.least
            yield from self._follow(cheap, turn / share, start=between < own / _AHEAD)
            if work.least < between / _AHEAD:
                newton.start(self._best)
            if newton.iterative and before < math.inf:
                theirs = max(min(own, between) / cheap.least, 1.0)
                share = 2.0 if math.log(before / between) > share**2 * math.log(theirs) else 0.5
            turn *= _LONGER
