"""The problem 0 ∈ F(z) + B(z) and its certified points."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from conicmi.operators.arrays import Array, Step


class Inclusion:
    """A monotone operator F, the resolvent (I + step·B)⁻¹ of a maximal monotone B, and a start."""

    start: Array
    start_normal: Array | None = None  # in B(start), or so for a nearby problem
    trusted = False  # whether F is monotone by construction
    seconds = 3e-5  # the nominal cost of one evaluation of F and the resolvent

    @property
    def primal_size(self) -> int:
        """How many entries of z are not multipliers."""
        return self.start.size

    def F(self, z: Array) -> Array:
        """The single-valued part."""
        raise NotImplementedError

    def resolvent(self, z: Array, step: Step) -> Array:
        """(I + step·B)⁻¹ z."""
        raise NotImplementedError

    def culprit(self, z: Array | None = None) -> str:
        """What to blame for a NaN at z or, without z, for a lack of monotonicity."""
        return "F"

    def certify(self, w: Array, step: Step) -> Point:
        """Take the resolvent step from w."""
        z = self.resolvent(w, step)
        return Point(z, self.F(z), w, step)


class Callables(Inclusion):
    """An inclusion given by a user's two functions of arrays shaped like the start."""

    def __init__(
        self, F: Callable[[Array], Array], resolvent: Callable[[Array, float], Array], start: Array
    ) -> None:
        self._F, self._resolvent = F, resolvent
        self.shape, self.start = start.shape, start.flatten()

    def F(self, z: Array) -> Array:
        return self._flat(self._F(z.reshape(self.shape).copy()), "F")

    def resolvent(self, z: Array, step: Step) -> Array:
        return self._flat(self._resolvent(z.reshape(self.shape).copy(), float(step)), "resolvent")

    def culprit(self, z: Array | None = None) -> str:
        if z is not None and not np.isfinite(z).all():
            return "the resolvent"
        name = getattr(self._F, "__name__", "<lambda>")
        return "F" if name in ("F", "<lambda>") else f"F ({name})"

    def _flat(self, result: Array, name: str) -> Array:
        if np.shape(result) != self.shape:
            raise ValueError(f"{name} returned shape {np.shape(result)}, but x0 has {self.shape}")
        return np.array(result, dtype=float).ravel()


class Inverse(NamedTuple):
    """Nearly the inverse of the derivative of F + B, by a factor that holds so many bytes.

    It only preconditions, so a wrong one costs time and nothing else.
    """

    solve: Callable[..., Array]
    size: int
    bytes: float

    def through(
        self, size: int, into: Callable[[Array], Array], out: Callable[[Array], Array]
    ) -> Inverse:
        """The same for another problem, given the ways of its residuals in and of moves out."""
        return Inverse(lambda residual: out(self.solve(into(residual))), size, self.bytes)


@dataclass(frozen=True)
class Point:
    """The result z = (I + step·B)⁻¹ w of a resolvent step, with F(z) and any factor at hand."""

    z: Array
    F: Array
    w: Array
    step: Step
    inverse: Inverse | None = None
    inner: Candidate | None = None  # the pair inside the cones from which the step was taken

    @staticmethod
    def of(candidate: Candidate, F: Array, step: Step) -> Point:
        """A pair known to lie in the graph of B. It keeps its normal, which w would round."""
        point = Point(candidate.z, F, candidate.z + step * candidate.normal, step)
        vars(point)["normal"] = candidate.normal
        return point

    @property
    def candidate(self) -> Candidate:
        return Candidate(self.z, self.normal)

    @cached_property
    def normal(self) -> Array:
        """An element of B(z)."""
        return (self.w - self.z) / self.step

    @cached_property
    def residual(self) -> Array:
        """The paper's certificate: an element of (F + B)(z)."""
        return self.normal + self.F


@dataclass(frozen=True)
class Rays:
    """Directions in which a method saw the iterates escape, to be checked as certificates."""

    at: Array
    x: Array | None
    y: Array | None
    thorough: bool = False  # whether they are good enough to deserve a costly check


class Candidate(NamedTuple):
    """A point z and what is claimed to be an element of B(z)."""

    z: Array
    normal: Array
