"""The one test of termination. It reads a resolvent step's certificate, on unscaled data."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from conicmi.operators.arrays import Array
from conicmi.operators.functions import Box
from conicmi.solvers.inclusion import Inclusion, Point, Work
from conicmi.solvers.kkt import KKTInclusion

_ROUNDING = float(np.finfo(float).eps)


@dataclass(frozen=True)
class Residuals:
    """Euclidean norms of the certificate, in the user's units.

    `stationarity` is its primal block, `feasibility` its dual block (which covers
    complementarity too) and `residual` the whole. `error` is the distance from termination:
    the point is accepted when it is at most 1.
    """

    stationarity: float
    feasibility: float
    residual: float
    error: float


class Judge:
    """Measures certified points against `eps` or, without it, against `rtol`."""

    def __init__(self, inclusion: Inclusion, work: Work, eps: float | None, rtol: float) -> None:
        self.eps, self.split = eps, inclusion.start.size
        self.inexact = np.ones(self.split)
        if isinstance(inclusion, KKTInclusion):
            self.split, self.inexact = inclusion.primal_size, _inexact(inclusion)
            if eps is None:
                self.relative = _RelativeTest(inclusion, work, rtol)

    def __call__(self, point: Point) -> Residuals:
        residual = point.residual
        x_part, y_part = residual[: self.split], residual[self.split :]
        stationarity, feasibility = math.sqrt(x_part @ x_part), math.sqrt(y_part @ y_part)
        whole = math.hypot(stationarity, feasibility)
        # A step too short to move z in floating point certifies nothing.
        blur = _ROUNDING * self.inexact * np.abs(point.z) / point.step
        if self.eps is None:
            error = self.relative(point, residual, blur)
        else:
            error = (whole + math.sqrt(blur @ blur)) / self.eps
        return Residuals(stationarity, feasibility, whole, error if error >= 0 else math.inf)


def _inexact(inclusion: KKTInclusion) -> Array:
    """1 where rounding can put the computed normal outside B(z). For bounds it cannot."""
    structure, n = inclusion.structure, inclusion.primal_size
    inexact = np.zeros(inclusion.start.size)
    for block, function in ((inexact[:n], structure.primal), (inexact[n:], structure.dual)):
        for entries, part in function.parts:
            block[entries] = not isinstance(part, Box)
    return inexact


class _RelativeTest:
    """Each entry of the certificate against the size of its own terms, and the gap.

    Measuring sizes costs a few evaluations, so between measurements old sizes are used; a point
    is only ever accepted on fresh ones.
    """

    def __init__(self, inclusion: KKTInclusion, work: Work, rtol: float) -> None:
        self.inclusion, self.work, self.rtol = inclusion, work, rtol
        scaling, n = inclusion.scaling, inclusion.primal_size
        self.root = np.sqrt(scaling.metric)
        # An entry whose terms all vanish at the solution is held to a hundredth of a typical
        # entry's tolerance, and to less if it has smaller data of its own.
        scales = np.repeat([scaling.gradient_scale, scaling.g_scale], [n, self.root.size - n])
        usual = 1e-2 * scales / self.root
        usual = np.clip(1.0, 1e-3 * usual, usual)
        own = np.concatenate([np.zeros(n), scaling.own[n:]])
        self.floor = np.where(own > 0, np.clip(own, 1e-3 * usual, usual), usual)
        self.allowed, self.allowed_gap = self.floor, 0.0
        self.due, self.next_error, self.newton_steps = 0, math.inf, 0

    def __call__(self, point: Point, residual: Array, blur: Array) -> float:
        work, sizes = self.work, np.abs(residual) + blur
        if work.evaluations < self.due and work.newton_steps == self.newton_steps:
            error = self._error(point, residual, sizes)
            if error > self.next_error:
                return error
        penalty_gap = self._measure(point)
        error = self._error(point, residual, sizes, penalty_gap)
        self.due, self.newton_steps = 2 * work.evaluations + 200, work.newton_steps
        self.next_error = max(1.0, 1e-4 * error)
        return error

    def _error(self, point: Point, residual: Array, sizes: Array, extra: float = 0.0) -> float:
        n = self.inclusion.primal_size
        primal = point.z[:n] * residual[:n]
        dual = np.abs(point.z[n:]) @ sizes[n:]
        gap = max(abs(primal.sum()), math.sqrt(primal @ primal)) + max(dual, extra)
        return float(np.max(sizes / self.allowed, initial=gap / self.allowed_gap))

    def _measure(self, point: Point) -> float:
        """Set the tolerances from this point. Returns what infeasibility hides of the penalties."""
        structure, scaling = self.inclusion.structure, self.inclusion.scaling
        n, normal = self.inclusion.primal_size, point.normal
        x, y = point.z[:n], point.z[n:]
        evaluation = structure.at(x)
        gradient = structure.primal.pooled(evaluation.gradient_sizes(y) + np.abs(normal[:n]))
        sizes = np.concatenate([gradient, structure.dual.pooled(evaluation.g_sizes())])
        scaled = self.root * sizes
        largest = [scaled[:n].max(initial=0.0), scaled[n:].max(initial=0.0)]
        rounding = 100 * _ROUNDING * np.repeat(largest, [n, y.size]) / self.root
        self.allowed = self.rtol * (sizes + self.floor) + np.minimum(rounding, 1e-4 * self.floor)

        terms = float(np.abs(point.z) @ sizes)
        scale = terms + scaling.gradient_scale * scaling.g_scale
        penalties = structure.dual.value(evaluation.g)
        if (value := evaluation.objective()) is not None:
            value += structure.primal.value(x) + penalties
            scale = abs(value) + np.clip(0.1, 1e-7 * scale, 1e-3 * scale)
        if not math.isfinite(scale):  # the point is outside the objective's domain
            self.allowed_gap = 1.0
            return max(
                2.0, 1 / self.rtol * float(np.max(np.abs(point.residual) / (sizes + self.floor)))
            )
        self.allowed_gap = self.rtol * scale + 10 * _ROUNDING * terms
        return abs(penalties - structure.dual.value(normal[n:]))
