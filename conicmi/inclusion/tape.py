"""The smooth part of a compiled problem: batches of smooth functions joined by affine maps.

The vector v holds the unknowns x and then every batch's outputs. The cost and g are affine in v,
so one sweep forward gives g and one sweep back gives Φ.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from conicmi.inclusion.batches import Batch as Batch
from conicmi.inclusion.batches import TapeData
from conicmi.inclusion.sweep import Sweep
from conicmi.operators.arrays import Array
from conicmi.operators.functions import Box
from conicmi.operators.linear import LinearMap
from conicmi.operators.stacked import Stacked


class Growth(NamedTuple):
    """The slopes at infinity of f and g, each with the size of its terms.

    They hold if the `excess` is taken from the change in the curved functions' `arguments`.
    """

    slope: float
    slope_terms: float
    g: Array
    g_terms: Array
    arguments: Array
    excess: Array
    argument_terms: Array


@dataclass
class Tape(TapeData):
    """A compiled problem."""

    def at(self, x: Array) -> Sweep:
        return Sweep(self, x)

    @property
    def separable(self) -> bool:
        """Whether B acts entry by entry, so that it holds no curved cone."""
        return all(part.separable for _, part in self.primal.parts + self.dual.parts)

    @property
    def polyhedral(self) -> bool:
        """Whether F is affine and B is made of boxes, so that a Newton step is exact on a piece."""
        parts = self.primal.parts + self.dual.parts
        return self.affine and all(isinstance(part, Box) for _, part in parts)

    def affine_image(self, x: Array, offsets: bool = False) -> Array:
        """v with the outputs of curved functions held at zero, and without offsets unless asked."""
        v = np.zeros(self.cost.size)
        v[: x.size] = x
        for batch in self.batches:
            if batch.kernel.degree == 1:
                v[batch.out] = batch.kernel.value(
                    batch.argument(v) if offsets else batch.argument.linear(v)
                )
        return v

    def constraints_only(self) -> Tape:
        batches = [replace(b, pulls=True, in_operator=False) for b in self.batches if b.in_rows]
        return replace(
            self,
            primal=self.primal.domain(),
            dual=_domain_with_zeros(self.dual),
            batches=batches,
            cost=np.zeros(self.cost.size),
            constant=0.0,
            operator=None,
            sides=None,
            domain_rows=None,
            symmetric=True,
            affine=self.linear_rows,
            matrices={},
        )

    def restricted(self, chosen: Array) -> Tape | None:
        batches, saved = list(self.batches), 0.0
        for index, batch in enumerate(batches):
            affine, kernel = batch.argument, batch.kernel
            direct = (
                affine.matrix is None and affine.offset is None and affine.span.stop <= chosen.size
            )
            if isinstance(kernel, LinearMap) and direct and affine.size == kernel.width:
                share = float(chosen[affine.span].mean())
                if share < 0.35 and batch.seconds > max(0.4 * self.seconds, 8e-5):
                    cheaper = kernel.columns(np.flatnonzero(chosen[affine.span]))
                    batches[index] = replace(batch, kernel=cheaper or kernel)
                    saved += (1 - share) * batch.seconds if cheaper else 0.0
        return replace(self, batches=batches, seconds=self.seconds - saved) if saved else None

    def curved_rows(self) -> Array:
        """Which entries of g are not affine."""
        v = np.zeros(self.cost.size)
        for batch in self.batches:
            v[batch.out] = batch.kernel.degree != 1 or not batch.steady
        return self.rows.magnitude(v, 1) > 0

    def recession(self, direction: Array, magnitudes: Array) -> Growth:
        """How f and g grow along a direction whose entries count as having these magnitudes."""
        v, sizes = np.zeros(self.cost.size), np.zeros(self.cost.size)
        v[: direction.size], sizes[: direction.size] = direction, magnitudes
        arguments, used = [np.zeros((3, 0))], self._used()
        for batch in self.batches:
            kernel = batch.kernel
            move, terms = batch.argument.linear(v), batch.argument.magnitude(sizes, 1)
            admissible, v[batch.out] = kernel.recession(move)
            if isinstance(kernel, LinearMap):
                sizes[batch.out] = kernel.magnitude(terms, 1, False)
                continue
            slopes = [v[batch.out], kernel.recession(terms)[1], kernel.recession(-terms)[1]]
            sizes[batch.out] = np.abs(slopes).max(axis=0)
            largest = terms.reshape(-1, kernel.width).max(axis=1).repeat(kernel.width)
            counts = used[batch.out].reshape(-1, kernel.outputs).any(axis=1).repeat(kernel.width)
            arguments.append(np.array([move, (move - admissible) * counts, largest]))
        cost = float(self.cost @ v), float(np.abs(self.cost) @ sizes)
        rows = self.rows.linear(v), self.rows.magnitude(sizes, 1)
        return Growth(*cost, *rows, *np.hstack(arguments))

    def _used(self) -> Array:
        """The entries of v that reach the cost or g with a weight other than zero."""
        total = np.abs(self.cost)
        self.rows.pull_magnitude(np.ones(self.rows.size), 1, total)
        for batch in self.batches[::-1]:
            groups = total[batch.out].reshape(-1, batch.kernel.outputs).any(axis=1)
            batch.argument.pull_magnitude(1.0 * groups.repeat(batch.kernel.width), 1, total)
        return total > 0

    def culprit(self, x: Array | None) -> str:
        if x is None:
            return self.suspects
        if not np.isfinite(x).all():
            return "a prox or a projection"
        sweep = self.at(x)
        for batch, point in zip(self.batches, sweep.inputs, strict=True):
            first, kernel = 0, batch.kernel
            for node in batch.nodes:
                part = point[first : first + node.form.size]
                first += node.form.size
                value = kernel.value(part)
                slope = kernel.pullback(part, np.ones(np.size(value))) if batch.pulls else 0.0
                if not (np.isfinite(value).all() and np.isfinite(slope).all()):
                    return str(node.source)
        return "F"


def _domain_with_zeros(function: Stacked) -> Stacked:
    """The indicator of h's domain, with a part for every row."""

    def everything(size: int) -> Box:
        return Box(np.full(size, -np.inf), np.full(size, np.inf))

    parts = [(entries, part.domain() or everything(part.size)) for entries, part in function.parts]
    return Stacked(function.size, parts)
