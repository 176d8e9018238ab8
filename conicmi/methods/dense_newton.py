"""Newton steps on dense matrices, as the solver of Algorithm 2's subproblem for small problems.

On a small problem the time goes to Python, not to arithmetic, and one of these steps costs a
fraction of an interior one. They solve r(w) + (z - zᵏ)/ρ = 0, where r is Robinson's normal map and
z the resolvent of w. Kinks can hold them up, so they are a trial: they offer a point only when they
have nearly solved the problem.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Generator, Iterator
from itertools import count, islice

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs

from conicmi.inclusion.base import Candidate, Point
from conicmi.inclusion.dense import DenseTangent
from conicmi.inclusion.kkt import KKTInclusion
from conicmi.methods.base import Engine, Run, steps_at
from conicmi.methods.proximal_point import Regularization, proximal_point
from conicmi.methods.watches import check_monotone
from conicmi.operators.arrays import Array

_USUAL_STEPS, _MOST_STEPS = 12, 24  # of a run that succeeds; after the most, hardly any does
_FIRST_RHO, _LARGEST_RHO = 3.0, 1e7  # beyond it, rounding moves z along a face of solutions
_LEAST_GROWTH, _MOST_GROWTH = 3.0, 30.0  # of ρ, which grows as the residual falls
_TAU = 0.5  # of ‖z - zᵏ‖/ρ: the residual at which a subproblem counts as solved
_HALVINGS = 6  # of a step, after which ρ is cut instead
_MEMORY = 3  # a step must beat the worst of so many residuals, which lets it cross kinks
_STRAIGHT = 0.03  # of the residual: while F bends less in a step, its derivative is kept
_NEARLY = 1e-8  # of the first residual: one that is worth offering
EXACT = 2e-15  # of the point: a residual that is all rounding


class NormalSteps(Engine):
    """What the engines on the normal map share. Its units are those of `metric`."""

    def _scale(self, metric: Array) -> None:
        self.metric, self.root = metric, np.sqrt(metric)

    def _at(self, w: Array) -> tuple[Point, float]:
        point = self.inclusion.certify(w, self.metric)
        self.work.spend(self.inclusion, 1)
        return point, length(self.root * point.residual)

    def _watch(self, before: Point, after: Point) -> None:
        """The driver does not see the points on the way, so a claim is checked here."""
        if not self.inclusion.trusted:
            check_monotone(self.inclusion, before, after)

    def _offered(self, point: Point) -> Point:
        """A normal found from w has w's rounding error, which -F has not."""
        n, normal = self.inclusion.primal_size, point.normal.copy()
        normal[:n] = np.where(normal[:n] != 0, -point.F[:n], 0.0)
        return Point.of(Candidate(point.z, normal), point.F, self.metric)


class DenseSteps(NormalSteps):
    """Those with a dense derivative."""

    def __init__(self, run: Run, inclusion: KKTInclusion) -> None:
        super().__init__(run, inclusion)
        self.seconds = 2 * inclusion.seconds + DenseTangent.seconds(inclusion)  # of a step

    def _scale(self, metric: Array) -> None:
        super()._scale(metric)
        self.tangent = DenseTangent(self.inclusion, self.root)


def length(vector: Array) -> float:
    return math.sqrt(vector @ vector)


class DenseNewton(DenseSteps):
    """A subproblem ends with its first whole step, or when shorter ones have solved it."""

    name = "dense_newton"

    def cost(self) -> float:
        return _USUAL_STEPS * self.seconds if self.inclusion.start.size else math.inf

    def start(self, point: Point) -> None:
        self._steps = self._points(point)

    def _points(self, point: Point) -> Iterator[Point]:
        inclusion = self.inclusion
        moved = self.work.iterations or inclusion.start is not inclusion.origin
        self._scale(steps_at(inclusion, point.z, 1.0) if moved else inclusion.scaling.metric)
        point, first = self._at(point.z + self.metric * point.normal)
        self.rho, self.recent, self.bent = _FIRST_RHO, deque([first], _MEMORY), True
        schedule = (Regularization(self.rho, _TAU) for _ in count())  # ρ is fitted after each
        steps = proximal_point((point, first), schedule, self._subproblem)
        for point, error in islice(steps, _MOST_STEPS):
            exact = error <= EXACT * length(point.w / self.root)
            if exact or error <= _NEARLY * first or self.work.exhausted():
                yield self._offered(point)
            if exact:
                return

    def _subproblem(
        self, centre: tuple[Point, float], regularization: Regularization
    ) -> Generator[tuple[Point, float], None, tuple[Point, float] | None]:
        """The point after each step, with its residual in the problem itself."""
        (point, opening), (rho, tau), root = centre, regularization, self.root
        z, error, pull = point.z, opening, 1 / (rho * root)
        miss = root * point.residual
        while 0 < error < math.inf:
            self.work.count_newton_step(self.seconds)
            matrix, moves = self.tangent.at(point, self.bent)
            matrix += moves / rho
            factor, pivots, _ = dgetrf(matrix.T, overwrite_a=True)
            dw, limit = -root * dgetrs(factor, pivots, miss, trans=1)[0], max(self.recent)
            for halvings in range(_HALVINGS):
                trial, reached = self._at(point.w + dw / 2**halvings)
                drag = pull * (trial.z - z)
                miss = root * trial.residual + drag
                if (left := length(miss)) < limit:
                    break
            else:
                yield point, error
                self.rho, self.recent = rho / _MOST_GROWTH, deque([error], _MEMORY)
                return point, error
            self._watch(point, trial)
            self.bent = not length(self.tangent.bend(point, trial)) < _STRAIGHT * error
            point, error = trial, reached
            yield point, error
            if not halvings or left <= tau * length(drag):
                growth = _LEAST_GROWTH
                if not halvings and error > 0:
                    growth = min(max(opening / error, _LEAST_GROWTH), _MOST_GROWTH)
                self.rho = min(growth * rho, _LARGEST_RHO)
                self.recent.append(error)
                return point, error
            self.recent.append(left)
        return None
