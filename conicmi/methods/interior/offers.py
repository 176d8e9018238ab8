"""Which iterates go before the judge, and by which resolvent step."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from conicmi.inclusion.base import Candidate, Point
from conicmi.methods.base import steps_at
from conicmi.methods.interior.progress import NEAR
from conicmi.methods.interior.system import System
from conicmi.methods.work import Work
from conicmi.operators.arrays import Array

_EXACT, _SLOW = 1e-14, 1e-9  # errors at which a linear path has ended, or needs the judge's help
_CLOSED = 1e-8  # one at which the gap may stand for the residual
_SLIGHT = 1e-12  # an error of which nothing is left to speak
_CORRECTED = 1e3  # tolerances within which the judge may correct a point, so that it gets each one
# The errors of the two sides go as powers ±1/2 to ±1 of the weight.
_WEIGHT_CHANGE, _WEIGHT_POWER = 100.0, 0.7
_LAST_OFFERS = 3
_FAR = 100.0  # times the drift so far


class Guess(NamedTuple):
    """A point and a normal of the smoothed problem, and the ratio of its dual and primal sizes."""

    z: Array
    normal: Array
    weight: float


class Offers:
    """Certifies guesses when they might be accepted. On a `linear` path the end is near exact."""

    def __init__(self, system: System, work: Work, linear: bool) -> None:
        self.system, self.work, self.linear = system, work, linear
        self.problem = problem = system.problem
        self.curved = not all(part.barrier.polyhedral for part in problem.parts)
        # The end of a linear path is cheaper to reach than the judge's own Newton step.
        self.due, self.primal_weight = _EXACT if linear else NEAR, 1.0
        self.least, self.best = math.inf, list[Guess]()
        self.probes = not (problem.structure.affine or problem.structure.symmetric)

    def is_due(self, error: float, fast: bool) -> bool:
        """Whether an iterate with this error of its own could pass."""
        slow = self.linear and not fast and error < _SLOW
        closed = self.curved and error < _CLOSED  # the next step may already be lost in rounding
        return error < self.due or slow or closed or (error < NEAR and self.work.error < _CORRECTED)

    def offer(self, guess: Guess, error: float) -> Iterator[Point]:
        """The certified point, after which the verdict on it sets the next offer."""
        inclusion, work = self.problem.inclusion, self.work
        z, normal = self.problem.back(guess.z, guess.normal)
        weight = inclusion.scaling.gradient_scale / inclusion.scaling.g_scale
        step = steps_at(inclusion, z, self.primal_weight * guess.weight * weight)
        point = inclusion.certify(z + step * normal, step)
        work.spend(inclusion, 1)
        if not np.isfinite(point.F).all():
            return
        inner = Candidate(z, normal) if self.curved and error < _CLOSED else None
        yield replace(point, inverse=self.system.inverse(), inner=inner)
        if error < NEAR:
            self.due = min(self.due, error * math.sqrt(_CORRECTED / max(work.error, _CORRECTED)))
            # Of a pair that vanishes together, the weight decides which is rounded to 0.
            self.primal_weight *= min(
                max(work.imbalance**_WEIGHT_POWER, 1 / _WEIGHT_CHANGE), _WEIGHT_CHANGE
            )
        if work.error < self.least:
            self.least, self.best = work.error, [guess]

    def beyond(self, guess: Guess, error: float, anchor: Array) -> Iterator[Point]:
        """Once, a point far along the drift, if the judge refuses one with no residual to speak of.

        An operator may tend to zero without reaching it, and only a far point shows that.
        """
        if self.probes and error < _SLIGHT and self.work.error > _CORRECTED:
            self.probes = False
            yield from self.offer(guess._replace(z=anchor + _FAR * (guess.z - anchor)), math.inf)

    def last(self) -> Iterator[Point]:
        """When the steps have ended close by, their best guess again, with other weights."""
        for guess in self.best * _LAST_OFFERS if self.least < _CORRECTED else ():
            yield from self.offer(guess, 0.0)
