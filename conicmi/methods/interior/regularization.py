"""How exact the directions of an interior step must be, and how their factor is regularized."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from conicmi.methods.interior.iterate import Iterate
from conicmi.methods.interior.system import System

_FIRST_SHIFT, _LEAST_SHIFT, _USUAL_SHIFT, _MOST_SHIFT = 3e-8, 1e-14, 1e-5, 1e-3
_STIFFENING = 30.0  # of the shifts, after a breakdown
_INEXACT = 0.05  # what a direction may add to the residual, as a share of it and of μ
_EPS, _ROUNDING = 1e-16, 2e-15  # of one product, and of a residual
_REFINEMENTS, _SLOW = 20, 6  # the most steps of refinement, and of those that halve nothing
_STUCK, _SLIGHT = 1e-3, 1e-12  # μ's share has left a violation this far behind, and is this small
_CLEAN = 0.1  # after an error under this, the step's other directions go unchecked
_RUINED = 0.01  # of the right side: a residual that refinement could only cover up
_ROUGH, _SPOILED = 30.0, 1e3  # errors of a refined direction that call for pivots, and for shifts
_PIVOTED_SHIFT = 1e-12
_HARMLESS = 0.03  # an error of either kind below this is no reason to change a shift

Pair = tuple[float, float]


class Regularization:
    """Proximal shifts of the primal and the dual block, which refinement removes again.

    Errors are in units of the `tolerances` of violation and stationarity that the iterate sets, so
    a direction with an `error` under 1 is as good as exact.
    """

    def __init__(self, system: System) -> None:
        self.system = system
        system.kkt.pivot(False)
        self.shifts = _FIRST_SHIFT, _FIRST_SHIFT
        self.error, self.noisy, self.ruined = 0.0, False, False

    def factor(self, iterate: Iterate, attempt: Callable[[float, float], None]) -> None:
        """Attempt a factorization with the two shifts, and raise them after each breakdown."""
        balance = iterate.sizes[1] / iterate.sizes[0]
        while True:
            try:
                return attempt(self.shifts[0] * balance, self.shifts[1] / balance)
            except np.linalg.LinAlgError:
                self._stiffen()

    def begin(self, iterate: Iterate, last: bool = False) -> Pair:
        """Set the tolerances for the directions from a new factor."""
        problem, (primal, dual) = iterate.problem, iterate.sizes
        violation, stationarity = iterate.misses
        last |= problem.structure.affine and not iterate.degree  # one exact step ends such a solve
        mu, share = _INEXACT * iterate.mu / problem.work, _INEXACT * (not last)
        # Dependent rows disagree in their last digits, and only a runaway y could mend that.
        stuck = iterate.degree and mu / dual < _STUCK * violation < _SLIGHT
        self.tolerances = (
            share * (violation + mu / dual) + _ROUNDING * primal + 2 * violation * stuck,
            share * (stationarity + mu / primal) + _ROUNDING * dual,
        )
        self.error, self.clean = 0.0, False
        return self.tolerances

    def check(self, error: float, right_side: float) -> None:
        """Note the error of a solve before its refinement."""
        self.error, self.clean, self.steps, self.slow = error, error < _CLEAN, 0, 0
        self.ruined = error > max(1.0, _RUINED * right_side)

    @property
    def refines(self) -> bool:
        """Whether another step of refinement is called for."""
        return self.error > 1 and self.steps < _REFINEMENTS and self.slow < _SLOW

    def refined(self, error: float) -> None:
        """Note the error after a step of refinement."""
        self.steps, self.slow = self.steps + 1, self.slow + (error > self.error / 2)
        self.error = error

    def adapt(self, biases: Pair, noise: float, lengths: Pair) -> None:
        """Balance the errors that the shifts made against the rounding that they prevent.

        `lengths` are those of the refined direction. Noise along dependent rows leaves no residual
        now, but drowns the later ones.
        """
        self.noisy = not noise < max(biases)
        if math.isfinite(noise):
            self.shifts = (
                _adapted(self.shifts[0], biases[0], noise),
                _adapted(self.shifts[1], biases[1], noise),
            )
        drowned = max(lengths[0] / self.tolerances[0], lengths[1] / self.tolerances[1])
        self.error = max(self.error, _EPS * drowned)

    def mend(self) -> bool:
        """If rounding, and not the shifts, spoiled the latest direction, change how to factor."""
        limit = 1 if self.system.eliminated else _ROUGH  # curved cones do not forgive a rough one
        if not self.noisy or not (self.ruined or not self.error < limit):
            return False
        if self.system.pivot():
            self.shifts = min(self.shifts[0], _PIVOTED_SHIFT), min(self.shifts[1], _PIVOTED_SHIFT)
            return True
        if not self.ruined and self.error < _SPOILED:
            return False
        self._stiffen()
        return True

    def _stiffen(self) -> None:
        """Regularize much more. Raises LinAlgError when that cannot help."""
        if min(self.shifts) >= _MOST_SHIFT:
            raise np.linalg.LinAlgError("the Newton system cannot be solved")
        primal, dual = (min(_STIFFENING * shift, _MOST_SHIFT) for shift in self.shifts)
        self.shifts = primal, dual


def _adapted(shift: float, bias: float, noise: float) -> float:
    factor = math.sqrt(3 * (noise + _HARMLESS) / (bias + _HARMLESS))
    return min(max(shift * min(max(factor, 0.01), 10.0), _LEAST_SHIFT), _USUAL_SHIFT)
