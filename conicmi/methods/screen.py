"""A cheap guess at the judge's verdict. It decides when to ask the judge, and accepts nothing."""

from __future__ import annotations

import math

import numpy as np

from conicmi.inclusion.base import Inclusion, Point
from conicmi.inclusion.kkt import KKTInclusion
from conicmi.methods.work import Work
from conicmi.operators.arrays import inner
from conicmi.termination.correction import unresolved_gap
from conicmi.termination.judge import euclidean_error
from conicmi.termination.sizes import Sizes
from conicmi.termination.verdict import Tolerance

_COSTLY = 1e-4  # nominal seconds of an evaluation from which sizes are measured sparingly
_FIRST, _FIRST_COSTLY = 8, 60  # evaluations before sizes are first measured
_SHRUNK = 0.3  # the terms at a solution are smaller than those at the origin
_REVISED = 30.0  # new sizes that raise an error this much show that the earlier errors were false
_NEARING = 300.0  # Newton steps that first come this near get sizes of their own, which saves some
_LONG = 1000  # evaluations after which the rounding of arguments may be what holds a solve up


class Screen:
    """The backward error of an engine's points, with its F and with sizes measured now and then."""

    def __init__(self, inclusion: Inclusion, work: Work, tolerance: Tolerance) -> None:
        self.inclusion, self.work, self.tolerance = inclusion, work, tolerance
        if tolerance.eps is None:
            assert isinstance(inclusion, KKTInclusion)
            # The data's own sizes serve for the first steps.
            scaling, cold = inclusion.scaling, inclusion.start is inclusion.origin
            usual = np.repeat([scaling.gradient_scale, scaling.g_scale], inclusion.blocks)
            self.entries = tolerance.rtol * (_SHRUNK * scaling.own + 1e-2 * usual / scaling.root)
            self.value, self.costly, self.least = math.inf, inclusion.seconds > _COSTLY, math.inf
            self.due = work.evaluations + (_FIRST_COSTLY if self.costly else _FIRST * cold)
            self.newton_steps = work.newton_steps

    def __call__(self, point: Point) -> float:
        """The error in tolerances."""
        eps, work = self.tolerance.eps, self.work
        if eps is not None:
            return euclidean_error(self.inclusion, point) / eps
        error = self._error(point, 0.0)
        gaining, clear = error < self.least / 2, error <= 1 < self.least
        gaining &= not 1 < error < _NEARING <= self.least
        self.least = min(self.least, error)
        if clear:  # the judge measures for itself, and most often agrees
            return error
        # Newton steps move far, and an error that does not fall may be measured against old sizes.
        moved = work.newton_steps > self.newton_steps and not gaining
        if work.evaluations < self.due and not moved and (error > 1 or self.costly):
            return error
        thorough = not self.costly or moved or work.evaluations > _LONG
        self.least = self._error(point, self._measure(point, thorough))
        if self.least > _REVISED * error:
            work.forget()
        return self.least

    def _error(self, point: Point, hidden: float) -> float:
        assert isinstance(self.inclusion, KKTInclusion)
        n, misses = self.inclusion.primal_size, np.abs(point.residual)
        gap = unresolved_gap(point.z[:n], point.residual)
        gap += max(inner(np.abs(point.z[n:]), misses[n:]), hidden)
        misses /= self.entries
        stationarity, rows = misses[:n].max(initial=0.0), misses[n:].max(initial=0.0)
        self.work.imbalance = rows / stationarity if rows > 0 and stationarity > 0 else 1.0
        value = gap / self.value if gap < math.inf else 1e3
        return (
            float(max(stationarity, rows, value)) if stationarity + rows + value >= 0 else math.inf
        )

    def _measure(self, point: Point, thorough: bool) -> float:
        """Set the tolerances from this point, and return what violations hide of the penalties."""
        inclusion, work = self.inclusion, self.work
        assert isinstance(inclusion, KKTInclusion)
        sizes = Sizes(inclusion, point)
        self.entries, self.value = sizes.allowed(self.tolerance.rtol, thorough)
        self.due, self.newton_steps = 2 * work.evaluations + 200, work.newton_steps
        if sizes.value is None or not self.value:
            self.value = math.inf
        if sizes.value is not None and not math.isfinite(sizes.value):
            return math.inf
        slack = point.normal[inclusion.primal_size :]
        return abs(sizes.penalties - inclusion.structure.dual.value(slack))
