"""From the last solution of a large problem to the new one, with the factor that found the last.

After a small change the same constraints usually bind, and then one Newton step on the normal map
solves a quadratic program and two or three solve a curved one. The old factor preconditions them.
Where many constraints change, or a linear program's vertex does, they fail at once and leave the
solve to steps that are safeguarded.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

from conicmi.inclusion.base import Candidate, Inverse, Point
from conicmi.inclusion.tangent import Tangent
from conicmi.linalg.krylov import minimal_residuals
from conicmi.methods.dense_newton import EXACT, NormalSteps, length
from conicmi.operators.arrays import Array
from conicmi.termination.verification import steps

_MOST_STEPS, _MOST_PRODUCTS = 6, 16  # in all, and in one step: more cost as much as a warm path
_IDLE = 3  # products that do not halve a residual show a singular system or a stale factor
_ASTRAY = 3.0  # times the first residual: a step that ends here has crossed too many kinks
_NEARLY = 1e-10  # of the point: a residual that is worth offering
_ROUGH = 1e-2  # of its residual: the most that a useful step leaves in the linear model
_FACTOR_EVALUATIONS = 500  # the most that a new factor may cost


class Resumption(NormalSteps):
    """Ends at a solution that is exact but for rounding, or gives up without offering a point.

    While it keeps failing, it is tried only at every first, second, fourth, eighth... re-solve.
    """

    name = "resumption"

    def cost(self) -> float:
        inclusion, inverse = self.inclusion, self.run.memory.inverse
        if (
            inverse is None
            or inclusion.start_normal is None
            or inverse.size != inclusion.start.size
        ):
            return math.inf
        return _MOST_PRODUCTS * inclusion.seconds

    def start(self, point: Point | None = None) -> None:
        memory = self.run.memory
        memory.misses += 1  # until it offers a point
        self._steps = self._points() if memory.misses.bit_count() == 1 else iter(())

    def _points(self) -> Iterator[Point]:
        inclusion, memory = self.inclusion, self.run.memory
        z, normal, inverse = inclusion.start, inclusion.start_normal, memory.inverse
        batches = inclusion.structure.batches
        assert normal is not None and inverse is not None
        self._scale(steps(inclusion, Candidate(z, normal)))
        point, error = self._at(z + self.metric * normal)
        # A linear program's system is singular once a kink is crossed, and no factor helps.
        bends = not inclusion.structure.separable or any(b.kernel.degree != 1 for b in batches)
        size, limit = length(point.w / self.root), (_ASTRAY if bends else _ROUGH) * error
        stale = memory.engine == self.name
        for count in range(_MOST_STEPS):
            if error <= _NEARLY * size or self.work.exhausted():
                memory.misses = 0
                yield replace(self._offered(point), inverse=inverse)
            if not EXACT * size < error < math.inf or (count and error > limit):
                return
            self.work.count_newton_step(0.0)
            tangent = Tangent(inclusion.at(point.z), point)
            # Where anything bends, a step leaves about the square of the residual anyway.
            goal = max(EXACT * size, error**2 / size * (not inclusion.structure.polyhedral) / 100)
            dw = self._direction(tangent, point, inverse, goal)
            if dw is None and stale:
                stale, inverse = False, tangent.factor(_FACTOR_EVALUATIONS * inclusion.seconds)
                dw = inverse and self._direction(tangent, point, inverse, goal)
            if dw is None or inverse is None:
                return
            before, (point, error), stale = point, self._at(point.w + dw), bends
            self._watch(before, point)

    def _direction(
        self, tangent: Tangent, point: Point, inverse: Inverse, goal: float
    ) -> Array | None:
        """Newton's change of w, if Krylov steps with that factor find it soon."""
        target = -self.root * point.residual
        u, left = None, [length(target)]
        found = minimal_residuals(tangent, target, tangent.by(inverse.solve))
        for solution, rest in islice(found, _MOST_PRODUCTS):
            u = solution
            self.work.count_product(2 * self.inclusion.product_seconds)
            left.append(length(rest))
            if left[-1] <= goal or (len(left) > _IDLE and 2 * left[-1] > left[-1 - _IDLE]):
                break
        return self.root * u if u is not None and left[-1] <= max(_ROUGH * left[0], goal) else None
