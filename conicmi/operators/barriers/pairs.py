"""Barriers whose slacks and multipliers are single numbers."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from conicmi.operators.arrays import Array, Step, inner
from conicmi.operators.barriers.base import Barrier, Ends, Move, softened
from conicmi.operators.jacobians import Diagonal, Jacobian, LowRank

RIGID = 1e100  # the stiffness of a fixed entry, and the inverse of a free one's
SPREAD = 10.0  # a product within this factor of its target is no outlier
_SOFTNESS = 1e-12  # the proximal term of a level, relative to its stiffness


class Pairs(Barrier):
    """Slacks s > 0 that move with the point, and multipliers t > 0 that move with the normal.

    An aim is the change of t at ds = 0.
    """

    polyhedral = True

    def _place(self, s: Array, t: Array) -> None:
        self.s, self.t, self.gap = s, t, float(inner(s, t))

    def linearize(self) -> None:
        self.ratio = self.t / self.s

    def aim(self, target: Step, predicted: Move | None = None, share: float = 1.0) -> Array:
        if predicted is None:
            return -self.t if isinstance(target, float) and not target else target / self.s - self.t
        return (target - predicted[0] * predicted[1]) / self.s - share * self.t

    def reach(self, move: Move, least: float) -> tuple[float, float]:
        lowest = np.minimum.reduce
        return -lowest(move[0] / self.s, initial=-least), -lowest(move[1] / self.t, initial=-least)

    def advance(self, move: Move, step: float, normal_step: float) -> None:
        self._place(self.s + step * move[0], self.t + normal_step * move[1])

    def gap_after(self, move: Move, step: float) -> float:
        return float(inner(self.s + step * move[0], self.t + step * move[1])) * (self.degree > 0)

    def outliers(self, move: Move, step: float, normal_step: float, target: float) -> Step:
        products = (self.s + step * move[0]) * (self.t + normal_step * move[1])
        wanted = np.minimum(np.maximum(products, target / SPREAD), SPREAD * target)
        return np.maximum(wanted - products, -SPREAD * target) / self.s


class Intervals(Pairs):
    """lower ≤ point ≤ upper, with one pair for each finite end. The ends may coincide."""

    def __init__(self, lower: Array, upper: Array) -> None:
        self.lower, self.upper, self.fixed = lower, upper, lower == upper
        below, above = (np.flatnonzero(np.isfinite(end) & ~self.fixed) for end in (lower, upper))
        self.index, self.degree = np.concatenate([below, above]), below.size + above.size
        self.outward = np.repeat([-1.0, 1.0], [below.size, above.size])
        self.floor = np.where(self.fixed, RIGID, 1 / RIGID)
        self.seconds = 3e-5 + 3e-8 * self.degree
        # Usually all entries have the same ends, and then nothing need be gathered or scattered.
        alike = {below.size, above.size} <= {0, lower.size}
        self.sides = self.degree // max(lower.size, 1) * alike

    def _total(self, values: Array) -> Array:
        size = self.lower.size
        if self.sides == 2:
            return np.add(values[:size], values[size:], dtype=float)
        return values if self.sides else np.bincount(self.index, values, size)

    @np.errstate(invalid="ignore")
    def start(self, point: Array, normal: Array, margin: Array, normal_margin: Array) -> Move:
        index, width = self.index, self.upper - self.lower
        point = np.minimum(np.maximum(point, self.lower), self.upper)
        # Of two ends only the nearer one moves the point, and not beyond the middle.
        below, above = point - self.lower, self.upper - point
        side, room = np.copysign(1.0, below - above), np.minimum(below, above)
        pressure = np.maximum(side * normal / normal_margin, 0.0)
        wanted = np.minimum(margin * softened(room / margin - pressure), width / 2)
        wanted = np.where(below == above, room, wanted)
        s = np.where(side[index] == self.outward, wanted[index], (width - wanted)[index])
        self._place(s, (margin * normal_margin)[index] / s)
        point = np.where(below == above, point, point + side * (room - wanted))
        return point, np.where(self.fixed, normal, self._total(self.outward * self.t))

    def stiffness(self, inverted: bool = False) -> Jacobian:
        total = self._total(self.ratio) + self.floor
        return Diagonal(1 / total if inverted else total)

    def offset(self, aim: Array) -> Array:
        return self._total(self.outward * aim)

    def follow(self, aim: Array, dpoint: Array, dnormal: Array) -> Move:
        if self.sides == 2:
            loss = np.concatenate([-dpoint, dpoint])
        else:
            loss = self.outward * (dpoint if self.sides else dpoint.take(self.index))
        return -loss, aim + self.ratio * loss

    def absorb(self, change: Array, of_point: bool) -> Step:
        if not of_point:
            return 0.0
        tight = self._total(np.abs(change[self.index]) >= self.s / 2) > 0
        change = np.where(tight | self.fixed, 0.0, change)
        self._place(self.s - self.outward * change[self.index], self.t)
        return change

    def ends(self) -> Ends:
        return Ends(self.index, self.outward, self.s, self.t, self.floor)


class Envelope(Pairs):
    """radius · max of sign·point, over the entries of a group and the given signs.

    The normal lies in a simplex for the sign 1, and in an ℓ1 ball for both signs. The slacks are
    level - sign·point, and the level is the multiplier that keeps the sum of t at the radius.
    """

    def __init__(self, radii: Array, width: int, signs: tuple[float, ...]) -> None:
        self.radii, self.signs = radii, np.array(signs)
        self.shape, self.ones = (len(signs), radii.size, width), np.ones(width)
        self.degree = len(signs) * radii.size * width
        self.seconds = 1e-4 + 5e-8 * self.degree

    def _spread(self, values: Array) -> Array:
        return (self.signs[:, None] * values).reshape(self.shape)

    def _signed(self, values: Array) -> Array:
        sides = values.reshape(self.shape)
        return sides[0] if len(sides) == 1 else sides[0] - sides[1]

    def _sums(self, values: Array) -> Array:
        return (values.reshape(self.shape) @ self.ones).sum(axis=0)

    def start(self, point: Array, normal: Array, margin: Array, normal_margin: Array) -> Move:
        unit, force = (each.reshape(self.shape[1:]) for each in (margin, normal_margin))
        sides, mu = self._spread(point), unit * force
        level = sides.max(axis=(0, 2))[:, None]
        t = force * softened(np.maximum(self._spread(normal), 0.0) / force - (level - sides) / unit)
        s = mu / (t * (self.radii / self._sums(t))[:, None])
        if len(self.signs) == 1:
            point = level - s[0]
        else:
            nearer, level = s.min(axis=0), np.maximum(level, s.min(axis=0).min(axis=1)[:, None])
            nearer, first = np.minimum(nearer, level), s[0] < s[1]
            point = np.where(first, level - nearer, nearer - level)
            s = np.where([first, ~first], nearer, 2 * level - nearer)
        t = mu / s
        self._place(s.ravel(), (t * (self.radii / self._sums(t))[:, None]).ravel())
        point = point.ravel()
        return point, self._signed(self.t).ravel()

    def linearize(self) -> None:
        super().linearize()
        sides = self.ratio.reshape(self.shape)
        self.base, self.slant = sides[0] if len(sides) == 1 else sides.sum(0), self._signed(sides)
        self.softness = _SOFTNESS * (total := self.base @ self.ones)
        self.total = total + self.softness
        self.miss = self.radii - self._sums(self.t)

    def stiffness(self, inverted: bool = False) -> Jacobian:
        if not inverted:
            return LowRank(self.base, self.slant[:, None], -1 / self.total[:, None])
        sides, rest = self.ratio.reshape(self.shape), self.softness
        if len(sides) == 2:
            rest = rest + (4 * sides[0] * sides[1] / self.base) @ self.ones
        return LowRank(1 / self.base, (self.slant / self.base)[:, None], 1 / rest[:, None])

    def _rise(self, aim: Array) -> Array:
        return (self._sums(aim) - self.miss) / self.total

    def offset(self, aim: Array) -> Array:
        return (self._signed(aim) - self.slant * self._rise(aim)[:, None]).ravel()

    def follow(self, aim: Array, dpoint: Array, dnormal: Array) -> Move:
        pushed = np.einsum("ki,ki->k", self.slant, dpoint.reshape(self.base.shape)) / self.total
        ds = ((self._rise(aim) + pushed)[:, None] - self._spread(dpoint)).ravel()
        if len(self.signs) == 1:
            return ds, dnormal
        # The larger multiplier of an entry cancels badly, so it takes what the other leaves.
        dt = aim - self.ratio * ds
        left = dnormal - self._signed(dt).ravel()
        return ds, dt + self.ratio * self._spread(left / self.base.ravel()).ravel()


class Slope(Pairs):
    """A penalty on point > 0 that is smooth there, given by its first two derivatives.

    One that falls, as -w·log does, is its own barrier: the normal is -t, and the product s·t aims
    at -s·slope in place of μ. Otherwise the normal is slope - t. Entries marked `plain` have no
    penalty, and only their bound.
    """

    homogeneous = False

    def __init__(
        self, derivatives: Callable[[Array], tuple[Array, Array]], falls: bool, plain: Array
    ) -> None:
        self.derivatives, self.falls = derivatives, falls
        self.counted = np.flatnonzero(plain) if falls else np.arange(plain.size)
        self.degree, self.seconds = self.counted.size, 6e-5 + 6e-8 * plain.size

    def start(self, point: Array, normal: Array, margin: Array, normal_margin: Array) -> Move:
        s = margin * softened(np.maximum(point, 0.0) / margin)
        slope, t = self.derivatives(s)[0], margin * normal_margin / s
        self.normal = np.minimum(slope, -t) if self.falls else slope - t
        self._place(s, -self.normal if self.falls else t)
        return s, self.normal

    def _place(self, s: Array, t: Array) -> None:
        self.s, self.t = s, t
        self.slope, self.bend = self.derivatives(s)
        self.gap = float(inner(s[self.counted], t[self.counted]))
        self.lag = self.slope - self.normal - (0.0 if self.falls else t)
        self.defect = float(inner(s, np.abs(self.lag) * (self.slope != 0)))

    def linearize(self) -> None:
        self.ratio = self.t / self.s
        if self.falls:
            self.ratio *= np.where(self.slope < 0, self.s * self.bend / -self.slope, 1.0)

    def stiffness(self, inverted: bool = False) -> Jacobian:
        total = self.ratio if self.falls else self.ratio + self.bend
        return Diagonal(1 / total if inverted else total)

    def aim(self, target: Step, predicted: Move | None = None, share: float = 1.0) -> Array:
        if self.falls:
            target = np.maximum(target, -self.s * self.slope)
        return super().aim(target, predicted, share)

    def offset(self, aim: Array) -> Array:
        return -aim if self.falls else self.lag - aim

    def follow(self, aim: Array, dpoint: Array, dnormal: Array) -> Move:
        return dpoint, aim - self.ratio * dpoint

    def advance(self, move: Move, step: float, normal_step: float) -> None:
        smooth = 0.0 if self.falls else self.lag + self.bend * move[0]
        self.normal = self.normal + normal_step * (smooth - move[1])
        super().advance(move, step, normal_step)

    def outliers(self, move: Move, step: float, normal_step: float, target: float) -> Step:
        return 0.0 if self.falls else super().outliers(move, step, normal_step, target)
