"""A penalty whose kink is rounded off by a quadratic, as Huber's loss rounds the absolute value."""

from __future__ import annotations

from conicmi.operators.arrays import Array, Step
from conicmi.operators.barriers.base import Barrier, Ends, Move, View
from conicmi.operators.base import Function
from conicmi.operators.functions.penalty import Sublinear
from conicmi.operators.jacobians import Diagonal, Eigen, Jacobian, LowRank, Spiked


class Rounded(Function):
    """The largest y·u - softness·y²/2, where `sharp` is the largest y·u over the same set of y.

    `softness` has a positive number for each group.
    """

    def __init__(self, sharp: Sublinear, softness: Array) -> None:
        self.sharp, self.softness = sharp, softness.repeat(sharp.width)
        self.count, self.width = sharp.count, sharp.width

    def value(self, point: Array) -> float:
        y = self.sharp.conjugate_prox(point / self.softness, 1.0)
        return float(y @ (point - self.softness * y / 2))

    def prox(self, point: Array, step: Step) -> Array:
        return point - step * self.sharp.conjugate_prox(point / (step + self.softness), 1.0)

    def conjugate_prox(self, point: Array, step: Step) -> Array:
        return self.sharp.conjugate_prox(point / (1 + step * self.softness), 1.0)

    def jacobian(self, point: Array, step: Step) -> Jacobian:
        """The prox goes a share of the way to the sharp one's with a longer step."""
        longer = step + self.softness
        inner, shares = self.sharp.jacobian(point, longer), step / longer
        if not isinstance(inner, LowRank):
            return Diagonal(1 - shares + shares * inner.diagonal())
        shares = shares[:: self.width, None]
        return LowRank(1 - shares + shares * inner.base, inner.vectors, shares * inner.weights)

    def recession(self, direction: Array) -> tuple[Array, float]:
        return self.sharp.recession(direction)

    def barrier(self) -> Barrier | None:
        inner = self.sharp.barrier()
        return inner and _Bent(inner.conjugate(), self.softness).conjugate()


class _Bent(View):
    """The barrier of a box or a ball, with a quadratic of this curvature on it."""

    def __init__(self, inner: Barrier, curvature: Array) -> None:
        super().__init__(inner)
        self.curvature, self.homogeneous = curvature, False

    def start(self, point: Array, normal: Array, margin: Array, normal_margin: Array) -> Move:
        rest = normal - self.curvature * point
        point, normal = self.inner.start(point, rest, margin, normal_margin)
        self._read()
        return point, normal + self.curvature * point

    def stiffness(self, inverted: bool = False) -> Jacobian:
        block, power = self.inner.stiffness(), -1.0 if inverted else 1.0
        added = self.curvature.reshape(block.count, -1)[:, :1]
        if isinstance(block, Eigen):
            return Eigen(block.vectors, (block.values + added) ** power)
        if isinstance(block, Spiked):
            across, along = block.base + added, block.base + added + block.weights
            return Spiked(across**power, block.vectors, along**power - across**power)
        return Diagonal((block.diagonal() + self.curvature) ** power)

    def offset(self, aim: Array) -> Array:
        return self.inner.offset(aim)

    def follow(self, aim: Array, dpoint: Array, dnormal: Array) -> Move:
        return self.inner.follow(aim, dpoint, dnormal - self.curvature * dpoint)

    def ends(self) -> Ends | None:
        ends = self.inner.ends()
        return ends and ends._replace(floor=ends.floor + self.curvature)
