"""Second-order cones, and the Euclidean balls that are their slices, scaled as by Nesterov-Todd.

Points are held as (width, count) arrays, so that the work on many narrow cones is on long rows.
"""

from __future__ import annotations

import numpy as np

from conicmi.operators.arrays import Array
from conicmi.operators.barriers.base import Barrier, InCone, Move, softened
from conicmi.operators.jacobians import Eigen, Jacobian, Spiked, reflections

_NARROW = 12  # up to this width, terms of rank one would be formed, and lose the small eigenvalues
_HALF = np.sqrt(0.5)


class Lorentz(InCone):
    """The stiffness is W², where W/η stretches (1, axis) by ρ and shrinks (1, -axis) as much."""

    def __init__(self, count: int, width: int) -> None:
        self.count, self.width, self.degree = count, width, count
        self.seconds = 2e-4 + 1e-7 * count * width

    def _split(self, flat: Array) -> Array:
        return np.ascontiguousarray(flat.reshape(self.count, -1).T)

    def start(self, point: Array, normal: Array, margin: Array, normal_margin: Array) -> Move:
        units = margin[:: self.width], normal_margin[:: self.width]
        self._place(*_central(self._split(-normal), self._split(point), *units))
        s, z = self.s, self.z
        return z.T.ravel(), -s.T.ravel()

    def linearize(self) -> None:
        s_size, z_size = _root_determinant(self.s), _root_determinant(self.z)
        s_unit, z_unit = self.s / s_size, self.z / z_size
        self.pair = (s_unit, s_size), (z_unit, z_size)
        axis = s_unit[1:] - z_unit[1:]
        length = _norms(axis)
        self.sinh = length / np.sqrt(2 + 2 * np.maximum(_dot(s_unit, z_unit), 1.0))
        self.eta, self.rho = np.sqrt(s_size / z_size), self.sinh + np.sqrt(1 + self.sinh**2)
        axis[0] += length == 0
        self.axis = axis / (length + (length == 0))
        self.scaled, self.determinant = self._stretch(self.z, 1), s_size * z_size

    def _stretch(self, a: Array, power: int) -> Array:
        """W · a, or W⁻¹ · a."""
        rho, eta = (self.rho, self.eta) if power > 0 else (1 / self.rho, 1 / self.eta)
        along = _dot(self.axis, a[1:])
        plus, minus = 0.5 * (a[0] + along) * rho, 0.5 * (a[0] - along) / rho
        result = np.empty(a.shape)
        result[0] = plus + minus
        np.add(a[1:], (plus - minus - along) * self.axis, out=result[1:])
        return np.multiply(result, eta, out=result)

    def stiffness(self, inverted: bool = False) -> Jacobian:
        base, gain = (self.eta**-2, self.rho**-2) if inverted else (self.eta**2, self.rho**2)
        narrow = self.width <= _NARROW
        vectors = np.zeros((self.count, self.width if narrow else 2, self.width))
        if narrow:
            vectors[:, 1:, 1:] = reflections(self.axis)
        vectors[:, :2, 0] = _HALF
        vectors[:, 0, 1:], vectors[:, 1, 1:] = _HALF * self.axis.T, -_HALF * self.axis.T
        values = np.ones(vectors.shape[:2])
        values[:, 0], values[:, 1] = gain, 1 / gain
        if narrow:
            return Eigen(vectors, base[:, None] * values)
        return Spiked(base[:, None], vectors, base[:, None] * (values - 1))

    def aim(self, target: float, predicted: Move | None = None, share: float = 1.0) -> Array:
        if predicted is None and not target:
            return self.s
        scaled, product = self.scaled, np.zeros(self.s.shape)
        if predicted is not None:
            a, b = self._stretch(predicted[0], -1), self._stretch(predicted[1], 1)
            product[0], product[1:] = _dot(a, b), a[0] * b[1:] + b[0] * a[1:]
        # The Jordan product a∘b - target·e, divided by the scaled point.
        first = scaled[0] * (product[0] - target) - _dot(scaled[1:], product[1:])
        product[0] = first / self.determinant
        product[1:] = (product[1:] - product[0] * scaled[1:]) / scaled[0]
        return share * self.s + self._stretch(product, 1)

    def offset(self, aim: Array) -> Array:
        return aim.T.ravel()

    def follow(self, aim: Array, dpoint: Array, dnormal: Array) -> Move:
        return -self._split(dnormal), self._split(dpoint)

    def reach(self, move: Move, least: float) -> tuple[float, float]:
        found = []
        for (unit, size), change in zip(self.pair, move, strict=True):
            # The hyperbolic rotation that takes the point to e, applied to the change.
            head = unit[0] * change[0] - _dot(unit[1:], change[1:])
            tail = change[1:] - (head + change[0]) / (unit[0] + 1) * unit[1:]
            found.append(((_norms(tail) - head) / size).max(initial=least))
        return found[1], found[0]

    def conjugate(self) -> Barrier:
        return self.mapped(-1.0)


class EuclideanBall(Lorentz):
    """‖point‖ ≤ radius: the head of z is the radius, and the head of s is free."""

    conic = False

    def __init__(self, radii: Array, width: int) -> None:
        super().__init__(radii.size, width + 1)
        self.radii = radii

    def start(self, point: Array, normal: Array, margin: Array, normal_margin: Array) -> Move:
        margin, normal_margin = margin[:: self.width - 1], normal_margin[:: self.width - 1]
        tail, force = self._split(point), self._split(-normal)
        z = np.vstack([self.radii, tail * (self.radii / np.maximum(_norms(tail), self.radii))])
        s, z = _central(np.vstack([_norms(force), force]), z, margin, normal_margin)
        self._place(s * (z[0] / self.radii), z * (self.radii / z[0]))
        tail, force = self.z[1:], self.s[1:]
        return tail.T.ravel(), -force.T.ravel()

    def stiffness(self, inverted: bool = False) -> Jacobian:
        base, gain = self.eta**2, 1 + 2 * self.sinh**2
        if inverted:
            base, gain = 1 / base, 1 / gain
        if self.width > _NARROW:
            return Spiked(base[:, None], self.axis.T[:, None], (base * (gain - 1))[:, None])
        values = base[:, None].repeat(self.width - 1, axis=1)
        values[:, 0] *= gain
        return Eigen(reflections(self.axis), values)

    def offset(self, aim: Array) -> Array:
        return aim[1:].T.ravel()

    def follow(self, aim: Array, dpoint: Array, dnormal: Array) -> Move:
        ds, dz = np.empty(aim.shape), np.zeros(aim.shape)
        ds[1:], dz[1:] = -dnormal.reshape(self.count, -1).T, dpoint.reshape(self.count, -1).T
        # The head follows the tail of s, which has been through no cancellation.
        slant = 2 * self.sinh * (self.rho - self.sinh) / (1 + 2 * self.sinh**2)
        ds[0] = slant * _dot(self.axis, ds[1:] + aim[1:]) - aim[0]
        return ds, dz

    def conjugate(self) -> Barrier:
        return Barrier.conjugate(self)


def _central(s: Array, z: Array, z_unit: Array, s_unit: Array) -> Move:
    """The central pair, with a product of 1 in these units, whose difference is that of s and z."""
    difference = z / z_unit - s / s_unit
    length = _norms(difference[1:])
    axis = difference[1:] / (length + (length == 0))
    plus, minus = softened(difference[0] + length), softened(difference[0] - length)
    z = np.vstack([plus + minus, (plus - minus) * axis]) / 2
    s = np.vstack([1 / plus + 1 / minus, (1 / plus - 1 / minus) * axis]) / 2
    return s * s_unit, z * z_unit


def _dot(a: Array, b: Array) -> Array:
    return np.einsum("ik,ik->k", a, b)


def _norms(a: Array) -> Array:
    return np.sqrt(_dot(a, a))


def _root_determinant(a: Array) -> Array:
    norms = _norms(a[1:])
    if not (a[0] > norms).all():
        raise np.linalg.LinAlgError("a point has left its second-order cone")
    return np.sqrt((a[0] - norms) * (a[0] + norms))
