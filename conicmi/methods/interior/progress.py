"""What the iterates say of themselves: how near they are, where they escape, and when to stop."""

from __future__ import annotations

import math

import numpy as np

from conicmi.methods.interior.iterate import Iterate

NEAR = 1e-5  # the error from which a solution is in sight

_LEAST_VALUE = 1e-3  # of the product of a typical slack and multiplier
_DIVERGED, _GROWING = 1e3, 1.5  # growth in all, and in one step, that makes a side a ray
_REGROWN = 4.0  # in the embedding, since it last was one: a ray is dear to check
_LOST = 1e20  # growth at which nothing is left of the data
_JAMMED, _JAMS = 0.03, 3  # that many steps in a row that short call for another start
_GAIN = 0.8  # a measure has improved when it has fallen to this share of its best
_PATIENCE, _IMPATIENCE, _AT_THE_END = 25, 8, 5  # steps without a gain that end an attempt
_END = 1e-8  # the error from which only rounding is left to fight
_LEAST_ERROR, _LEAST_MU, _LEAST_MISS = 1e-15, 1e-26, 1e-9  # a pair that vanishes does so like √μ


class Progress:
    """Follows one attempt, which is `patient` if no better one is left to try."""

    def __init__(self, iterate: Iterate, patient: bool) -> None:
        self.iterate, self.patient = iterate, patient
        self.first = self.sizes = iterate.sizes
        self.rays = [0.0, 0.0]  # the size at which each side last counted as a ray
        self.best, self.idle, self.jammed = [math.inf] * 4, 0, 0

    def observe(self, step: float) -> None:
        """Set `error`, the largest of the relative residuals and gap, and `diverged` by side."""
        iterate, work = self.iterate, self.iterate.problem.work
        value = iterate.stake + _LEAST_VALUE * work
        gap = iterate.gap + sum(part.barrier.defect for part in iterate.parts)
        self.error = max(iterate.infeasibility, gap / value) if gap / value >= 0 else math.nan
        self.diverged = [
            now > _DIVERGED * first and now > (_REGROWN * ray if iterate.kappa else _GROWING * last)
            for now, last, first, ray in zip(
                iterate.sizes, self.sizes, self.first, self.rays, strict=True
            )
        ]
        if any(self.diverged):
            self.rays = np.where(self.diverged, iterate.sizes, self.rays).tolist()
        self.sizes, self.mu = iterate.sizes, abs(iterate.mu) / work
        self.jammed, self.idle = self.jammed + 1 if step < _JAMMED else 0, self.idle + 1
        # Growth is progress where it leads to a ray.
        escape = max(self.sizes) if iterate.kappa else self.sizes[0] if self.patient else 1.0
        misses = iterate.infeasibility + _LEAST_MISS
        for index, now in enumerate((self.error, self.mu + _LEAST_MU, misses, escape**-0.25)):
            if now < _GAIN * self.best[index]:
                self.best[index], self.idle = now, 0

    @property
    def ended(self) -> bool:
        """Whether precision has run out, or nothing has improved for a while."""
        if (self.error < _LEAST_ERROR and self.mu < _LEAST_MU) or max(self.sizes) > _LOST:
            return True
        if self.jammed >= _JAMS and not self.patient:
            return True
        # Outside the embedding, multipliers that run away never become an exact ray.
        runaway = self.diverged[1] and self.sizes[1] > _DIVERGED**2 * self.first[1]
        if runaway and self.error > NEAR and not self.iterate.kappa:
            return True
        patience = _PATIENCE if self.patient else _IMPATIENCE
        return self.idle >= (_AT_THE_END if self.best[0] < _END else patience)
