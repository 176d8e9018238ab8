"""What each entry of a certificate, and the value, are measured against at one point.

Terms that cancel say only how far away the origin is, so they earn their rounding error and no
more. The tolerance proper is relative to net sizes, which no shift of the origin changes: the
forces on an unknown, and the slacks, arguments and distances to bounds.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from conicmi.inclusion.base import Candidate, Point
from conicmi.inclusion.kkt import KKTInclusion
from conicmi.linalg.magnitudes import typical, typical_large
from conicmi.operators.arrays import Array, inner

EPS = float(np.finfo(float).eps)
ROUNDING = 8 * EPS  # of a sum, relative to the magnitudes of its terms
COARSE = 1e-4  # rounding beyond this share of a net size leaves a question open
_ABOVE = 1e2  # how far above a typical net size an entry's own terms still count
_SLACKS = 10.0  # how far above a typical constant the slacks still count
_BELOW = 1e-5  # constraints tie entries together, so none is held further below the typical one
_BELOW_ON_CONES = 1e-2  # for an entry without data, since a curved cone mixes it with the rest
_OF_DATA = 1e-2  # an entry whose terms all vanish is measured against this share of the data
_NOISE = 1e-9  # a constant under this, and lost among its row's terms, stands for zero
_VANISHED = 1e-6  # without it, cones would be balanced for ever smaller values without end
_CANCELLED = 1e-5  # the share of its terms that a value counts as, however they cancel


def clearances(problem: KKTInclusion, candidate: Candidate) -> Array:
    """How far each entry of x and g is from a bound or a kink, equilibrated; 0 if it is at one."""
    tape, n, root = problem.structure, problem.primal_size, problem.scaling.root
    (z, normal), found = candidate, []
    sides = (tape.primal, z[:n], normal[:n], 1 / root[:n]), (tape.dual, normal[n:], z[n:], root[n:])
    for function, at, force, unit in sides:
        room = function.pooled(function.clearance(at)) * unit
        found.append(room * (room > _NOISE * np.abs(force) / unit))
    return np.concatenate(found)


class Sizes:
    """The sizes at a point, each an array over z unless it is about the value.

    `terms` sums the magnitudes of the terms of each entry of the certificate, `net` is what a
    relative tolerance applies to, and `lengths` is the same for the entries of x themselves.
    """

    def __init__(self, inclusion: KKTInclusion, point: Point) -> None:
        tape, scaling, n = inclusion.structure, inclusion.scaling, inclusion.primal_size
        self.inclusion, self.point, self.sweep = inclusion, point, inclusion.at(point.z)
        self.n, self.root, blocks = n, scaling.root, inclusion.blocks
        x, y, normal = point.z[:n], point.z[n:], point.normal[:n]
        self.grain = tape.grain(x)
        self.forces = self.sweep.gradient_sizes(y, grain=self.grain) + np.abs(normal)
        self.rows = self.sweep.g_sizes(self.grain) if y.size else y
        self.terms = np.concatenate([tape.primal.pooled(self.forces), tape.dual.pooled(self.rows)])
        self.tied = np.concatenate([normal == 0, y != 0])  # entries that their normal cannot help
        value, self.penalties = self.sweep.objective(), tape.dual.value(self.sweep.g)
        self.value = None if value is None else value + tape.primal.value(x) + self.penalties

        # Times `root`, all entries of one block are comparable.
        root, costs = self.root, self._costs()
        force, length = costs.max(initial=0.0), self._length(typical(costs))
        ceiling = np.repeat([force, length], blocks) / root
        usual = self._shared(typical)
        # The data are large when the origin is far, so their share is at most one user's unit.
        data = np.repeat([scaling.gradient_scale, scaling.g_scale], blocks) / root
        below = np.where(scaling.own > 0, _BELOW, _BELOW if tape.separable else _BELOW_ON_CONES)
        ceiling = np.maximum(ceiling, np.minimum(data, 1.0) / _ABOVE)
        floor = np.minimum(_OF_DATA * data, 1.0)
        floor = np.maximum(floor, below * np.minimum(usual, _ABOVE * ceiling))
        self.net = np.maximum(np.minimum(self.terms, _ABOVE * ceiling), floor)
        self.usual = np.maximum(np.minimum(self.terms, ceiling), floor)
        least = np.minimum(_OF_DATA * scaling.g_scale * root[:n], 1.0)
        self.lengths = np.maximum(np.minimum(np.abs(x), _ABOVE * length * root[:n]), least)
        prices = np.minimum(np.abs(y), _ABOVE * force * root[n:])
        self.stake = inner(
            np.minimum(np.abs(x), self.lengths), np.minimum(self.forces, self.net[:n])
        )
        self.stake += inner(np.minimum(self.rows, self.net[n:]), prices)

    def _shared(self, size: Callable[[Array], float]) -> Array:
        """A size of the tied terms of each block, in each entry's units.

        Where only negligible entries join two parts of a problem, their scales may be far off. So
        it is also held to what the user's own units show.
        """
        tied, parts = np.where(self.tied, self.terms, 0.0), []
        for block in (slice(self.n), slice(self.n, None)):
            root, terms = self.root[block], tied[block]
            parts.append(np.minimum(size(root * terms) / root, _ABOVE * terms.max(initial=0.0)))
        return np.concatenate(parts)

    def _costs(self) -> Array:
        """The objective's own forces: multipliers may grow without bound, and operators cancel."""
        y, root = self.point.z[self.n :], self.root[: self.n]
        if self.sweep.tape.operator is not None:
            return root * np.abs(self.sweep.gradient(0 * y) if y.size else self.point.F)
        if not y.size:
            return root * self.forces
        return root * (self.sweep.gradient_sizes(0 * y) + self.inclusion.scaling.slopes)

    def _length(self, force: float) -> float:
        """The least of the lengths that the problem shows, since any of them may be inflated.

        They are the distance to bounds and kinks, the rows' constants, and the distance over
        which the forces would make up the value.
        """
        n, down = self.n, self.root[self.n :]
        # The smaller clearances may be on their way to zero.
        shown = [typical_large(clearances(self.inclusion, self.point.candidate))]
        if self.value is not None and force:
            shown.append(abs(self.value) / force + 1e-300)
        clearance = shown[0]
        constants = self.sweep.tape.dual.pooled(self.inclusion.scaling.own[n:])
        lost = _NOISE**1.5 * np.maximum(self.terms[n:], clearance / down)
        self.constant = typical((down * constants)[constants > np.minimum(_NOISE, lost)])
        length = min(filter(None, shown), default=0.0)
        return min(length, _SLACKS * self.constant or length)

    @cached_property
    def rounding(self) -> Array:
        """The rounding error of each entry, which those that are tied together pass around."""
        return ROUNDING * np.maximum(self.terms, self._shared(lambda each: each.max(initial=0.0)))

    @cached_property
    def sensitivity(self) -> Array:
        """How the terms of the smooth functions' arguments show in each entry. It costs a sweep."""
        moves = self.sweep.sensitivity(self.point.z[self.sweep.n :], self.grain)
        return np.concatenate([np.where(np.isfinite(moves), moves, 0.0), np.zeros(self.rows.size)])

    @property
    def value_terms(self) -> Array:
        """What each entry of x or g adds to the value when it moves by the size of its terms."""
        y = self.point.z[self.sweep.n :]
        return np.concatenate([self.grain * self.forces, self.rows * np.abs(y)])

    @cached_property
    def value_noise(self) -> float:
        """What rounding does to the value beyond first order: at kinks, and through curvature."""
        tape, n = self.sweep.tape, self.sweep.n
        noise = ROUNDING**2 * inner(self.grain, self.sensitivity[:n])
        pairs = (tape.primal, self.point.z[:n], self.grain), (tape.dual, self.sweep.g, self.rows)
        for function, at, terms in pairs:
            jitter = ROUNDING * terms * np.cos(np.arange(at.size))
            change = abs(function.value(at + jitter) - function.value(at))
            noise += change if change < math.inf else 0.0
        return noise

    @property
    def scale(self) -> float:
        """The size of the value, to which its error is relative."""
        return abs(self.value or 0.0) + _CANCELLED * self.stake

    @property
    def worth(self) -> float:
        """The value at stake, or a share of the data's where all of its terms tend to zero."""
        return max(self.stake, _VANISHED * self.inclusion.scaling.least_value)

    def allowed(self, rtol: float, thorough: bool) -> tuple[Array, float]:
        """The tolerance of each entry, and that of the value.

        `thorough` adds the rounding of the smooth functions' arguments. A value that is zero to
        within the tolerance has no digits of its own to get right.
        """
        entries, noise = rtol * self.net + self.rounding, ROUNDING * float(self.value_terms.sum())
        if thorough:
            entries = entries + ROUNDING * self.sensitivity
            noise += self.value_noise
        zero = rtol * (1e-3 * self.stake + rtol * self.inclusion.scaling.least_value) - abs(
            self.value or 0.0
        )
        value = max(rtol * self.scale, zero) + noise
        return entries, value if value < math.inf else 0.0
