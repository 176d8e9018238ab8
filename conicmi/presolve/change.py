"""A change of coordinates: x = centre + T·x̃ for the unknowns, and g̃ = R·g for the rows."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from conicmi.inclusion.affine import AffineMap
from conicmi.inclusion.base import Candidate, Inverse, Rays
from conicmi.inclusion.tape import Tape
from conicmi.operators.arrays import Array, Sparse
from conicmi.presolve.base import Presolved, Undo


@dataclass(frozen=True)
class Invertible:
    """A matrix and its inverse, each as factors to apply in turn. With none it is the identity."""

    factors: Sequence[Sparse] = ()
    inverse_factors: Sequence[Sparse] = ()

    def __call__(self, operand: Array | Sparse) -> Array:
        for factor in self.factors:
            operand = factor @ operand
        return operand

    @cached_property
    def inverse(self) -> Invertible:
        return Invertible(self.inverse_factors, self.factors)

    @cached_property
    def T(self) -> Invertible:
        return Invertible(
            *([m.T for m in part[::-1]] for part in (self.factors, self.inverse_factors))
        )

    def magnitude(self, sizes: Array) -> Array:
        """The sum of the magnitudes of each entry's terms."""
        for factor in self.factors:
            sizes = abs(factor) @ sizes
        return sizes


@dataclass(frozen=True)
class Change:
    """The `Undo` of a change of coordinates in a problem, `given`."""

    given: Tape
    centre: Array | float = 0.0
    columns: Invertible = field(default_factory=Invertible)
    rows: Invertible = field(default_factory=Invertible)

    def forward(self, candidate: Candidate) -> Candidate:
        (x, y), inverse = self._split(candidate.z), self.inverse
        moved = np.concatenate([x - self.centre, y])
        return Candidate(inverse.moved(moved), self.pulled(candidate.normal))

    def back(self, candidate: Candidate) -> Candidate:
        return Candidate(self._point(candidate.z), self.inverse.pulled(candidate.normal))

    @property
    def inverse(self) -> Change:
        """The opposite change, without the shift."""
        return Change(self.given, 0.0, self.columns.inverse, self.rows.inverse)

    def moved(self, move: Array) -> Array:
        """A move in the new problem as one in the given."""
        dx, dy = self._split(move)
        return np.concatenate([self.columns(dx), self.rows.T(dy)])

    def pulled(self, normal: Array) -> Array:
        """A normal or a residual of the given problem as one of the new."""
        force, slack = self._split(normal)
        return np.concatenate([self.columns.T(force), self.rows(slack)])

    def rays(self, rays: Rays) -> Rays:
        x = None if rays.x is None else self.columns(rays.x)
        y = None if rays.y is None else self.rows.T(rays.y)
        return replace(rays, at=self._point(rays.at), x=x, y=y)

    def grain(self, x: Array) -> Array:
        """For each new unknown, the size whose rounding error limits how well it can be known."""
        return self.columns.inverse.magnitude(self.given.grain(self.centre + self.columns(x)))

    def _point(self, z: Array) -> Array:
        point = self.moved(z)
        point[: self.given.primal.size] += self.centre
        return point

    def _split(self, vector: Array) -> tuple[Array, Array]:
        return vector[: self.given.primal.size], vector[self.given.primal.size :]


def carried(inverse: Inverse | None, undo: Undo, forward: bool) -> Inverse | None:
    """A factor on the other side of some passes, if they only change coordinates."""
    if isinstance(undo, Presolved):
        for each in undo.undos if forward else reversed(undo.undos):
            inverse = carried(inverse, each, forward)
        return inverse
    if inverse is None or not isinstance(undo, Change):
        return None
    change = undo.inverse if forward else undo
    return inverse.through(inverse.size, change.pulled, change.moved)


def with_maps(tape: Tape, rewrite: Callable[[AffineMap], AffineMap]) -> Tape:
    """A copy of the tape with each map that reads the unknowns rewritten."""

    def new(affine: AffineMap) -> AffineMap:
        return rewrite(affine) if affine.size and affine.span.start < tape.primal.size else affine

    batches = []
    for batch in tape.batches:
        affine = new(batch.argument)
        back = affine if batch.back is batch.argument else new(batch.back)
        batches.append(replace(batch, argument=affine, back=back))
    operator = tape.operator and new(tape.operator)
    return replace(tape, batches=batches, rows=new(tape.rows), operator=operator, matrices={})
