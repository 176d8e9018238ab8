"""The inclusion with a barrier in the place of each part of B.

Nearly every part has its own. The others are lifted: they add unknowns and rows, on which there
are barriers, and F gains the sparse skew terms that tie those to the rest.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from conicmi.inclusion.base import Candidate, Inverse, Rays
from conicmi.inclusion.kkt import KKTInclusion
from conicmi.inclusion.structure import Linearization
from conicmi.linalg import Curvature, Matrix
from conicmi.operators.arrays import Array, Sparse
from conicmi.operators.barriers.base import Barrier
from conicmi.operators.base import Function, Lift
from conicmi.operators.stacked import Entries, as_entries


class Part(NamedTuple):
    """A barrier whose point is these entries of z, all in x or, if `dual`, all in y."""

    entries: Entries
    barrier: Barrier
    dual: bool


class Smoothed:
    """0 ∈ F(z) + the normals of `parts`. The first `n` entries of z are primal.

    `units` are typical sizes of the entries of z. Those of F are `work` / units, and `work` is
    that of the product of a slack and a multiplier.
    """

    def __init__(self, inclusion: KKTInclusion, parts: list[Part]) -> None:
        self.inclusion, self.structure, self.parts = inclusion, inclusion.structure, parts
        self.n, scaling = inclusion.primal_size, inclusion.scaling
        self.units = np.sqrt(scaling.metric)
        self.units[: self.n] *= scaling.g_scale
        self.units[self.n :] *= scaling.gradient_scale
        self.work = scaling.g_scale * scaling.gradient_scale
        self._anchored: tuple[Array, Array] | None = None

    def F(self, z: Array) -> Array:
        return self.inclusion.F(z)

    def anchored(self, anchor: Array) -> Array:
        """F at the point from which sizes are measured."""
        if self._anchored is None or self._anchored[0] is not anchor:
            self._anchored = anchor, self.F(anchor)
        return self._anchored[1]

    def linearize(self, z: Array) -> Linearization:
        return self.inclusion.at(z).linearize(z[self.n :])

    def misses(self, residual: Array) -> tuple[float, float]:
        """The largest violation of a row and the largest of stationarity, in their units."""
        stationarity, violation = largest(residual * self.units, self.n)
        return violation / self.work, stationarity / self.work

    def forward(self, z: Array) -> Array:
        """A point of the inclusion as one of this problem."""
        return z

    def back(self, z: Array, normal: Array) -> Candidate:
        """A point and a normal of this problem as those of the inclusion."""
        return Candidate(z, normal)

    def inverse(self, own: Inverse) -> Inverse:
        """A factor of this problem as one of the inclusion."""
        return own

    def rays(self, z: Array, primal: bool, dual: bool) -> Rays:
        """The sides of a point that have diverged, as rays of the inclusion."""
        return Rays(z, z[: self.n] if primal else None, z[self.n :] if dual else None)


def smooth(inclusion: KKTInclusion) -> Smoothed | None:
    """None if some part of B has neither a barrier nor a lift."""
    structure, n = inclusion.structure, inclusion.primal_size
    parts, lifted = [], []
    for dual, stacked in ((False, structure.primal), (True, structure.dual)):
        for entries, function in stacked.parts:
            entries = shifted(entries, n * dual)
            if barrier := function.barrier():
                parts.append(Part(entries, barrier.conjugate() if dual else barrier, dual))
            elif lift := function.lift():
                lifted.append((np.arange(inclusion.origin.size)[entries], function, lift))
            else:
                return None
    return Lifted(inclusion, parts, lifted) if lifted else Smoothed(inclusion, parts)


def largest(vector: Array, n: int) -> tuple[float, float]:
    """The largest magnitude among the first n entries, and among the others."""
    found = np.maximum.reduceat(np.abs(vector), (0, n) if n < vector.size else (0,)).tolist()
    return found[0], found[1] if n < vector.size else 0.0


def shifted(entries: Entries, by: int) -> Entries:
    if isinstance(entries, slice):
        return slice(entries.start + by, entries.stop + by)
    return entries + by


class Lifted(Smoothed):
    """The unknowns are v = (x, t) and the rows direct·v + through·g(x) + offset.

    The lifts add cost·v + g_cost·g(x) to the objective. Rows that had a barrier come first.
    """

    def __init__(
        self, inclusion: KKTInclusion, parts: list[Part], lifted: list[tuple[Array, Function, Lift]]
    ) -> None:
        super().__init__(inclusion, [part for part in parts if not part.dual])
        n, size = self.n, self.units.size
        self.given = n
        self.n += sum(lift.cost.size - function.size for _, function, lift in lifted)
        # The columns are (x, g, t) until the end, and `lengths` are their units.
        self._lengths = np.concatenate([self.units[:n], self.work / self.units[n:]])
        self._lengths = np.pad(self._lengths, (0, self.n - n))
        self._rows: list[tuple[Sparse, Array]] = []
        self._top, self._free = self.n, np.ones(self._lengths.size, dtype=bool)
        self._free[n:size] = False
        cost, first = np.zeros(self._lengths.size), size
        identity = sp.eye_array(cost.size, format="csr")
        self._lifts: list[tuple[Array, int]] = []  # the entries of z, and how many t they add
        for entries, barrier, dual in parts:
            if dual:
                self._add_rows(barrier, rows := identity[entries], np.zeros(rows.shape[0]))
        for entries, function, lift in lifted:
            added = np.arange(first, first := first + lift.cost.size - function.size)
            columns = np.concatenate([entries, added])
            self._lengths[added] = np.exp(np.log(self._lengths[entries]).mean())
            cost[columns] = lift.cost
            self._lifts.append((entries, added.size))
            self._add_terms(lift, sp.csr_array(lift.matrix @ identity[columns]))

        rows = sp.vstack([identity[:0], *(rows for rows, _ in self._rows)], format="csr")
        unknowns = np.r_[:n, size : cost.size]
        self.direct, self.through = rows[:, unknowns], rows[:, n:size]
        self.offset = np.concatenate([np.zeros(0), *(offset for _, offset in self._rows)])
        self.cost, self.g_cost = cost[unknowns], cost[n:size]
        self.pulls = self.direct.T.tocsr(), self.through.T.tocsr()
        counts, lengths = np.diff(rows.indptr), abs(rows) @ self._lengths
        lengths = np.where(counts > 0, lengths / np.maximum(counts, 1), self._lengths.mean())
        self.units = np.concatenate([self._lengths[unknowns], self.work / lengths])
        self._known: dict[int, tuple[Matrix, Matrix]] = {}

    def _add_rows(self, barrier: Barrier, rows: Sparse, offset: Array) -> None:
        self.parts.append(Part(slice(self._top, self._top + offset.size), barrier, True))
        self._rows.append((rows, offset))
        self._top += offset.size

    def _add_terms(self, lift: Lift, matrix: Sparse) -> None:
        """A term whose rows are multiples of unclaimed unknowns needs no rows: it joins P."""
        first, added = 0, self.units.size - self.given
        for barrier, size in lift.terms:
            rows, offset = matrix[first : first + size], lift.offset[first : first + size]
            first, columns = first + size, rows.indices.astype(np.intp)
            single = (np.diff(rows.indptr) == 1).all() and self._free[columns].all()
            if single and np.unique(columns).size == size:
                self._free[columns] = False
                entries = as_entries(columns - added * (columns >= self.given))
                barrier = barrier.mapped(1 / rows.data, -offset / rows.data)
                self.parts.append(Part(entries, barrier, False))
            else:
                self._add_rows(barrier.conjugate(), rows, offset)

    def _original(self, z: Array) -> Array:
        return np.concatenate([z[: self.given], self.g_cost + self.pulls[1] @ z[self.n :]])

    def F(self, z: Array) -> Array:
        inner = self.inclusion.F(self._original(z))
        gradient = self.cost + self.pulls[0] @ z[self.n :]
        gradient[: self.given] += inner[: self.given]
        rows = self.through @ inner[self.given :] - self.direct @ z[: self.n] - self.offset
        return np.concatenate([gradient, rows])

    def linearize(self, z: Array) -> Linearization:
        inner = self.inclusion.structure.at(z[: self.given])
        linear, known = inner.linearize(self._original(z)[self.given :]), self._known
        self._known = {}

        def widened(matrix: Matrix, rows: bool = False) -> Matrix:
            """The same object for as long as the given one is, so that its analysis is kept."""
            key = id(matrix) + rows
            if key not in known:
                wide = matrix.widened(self.n)
                known[key] = (
                    matrix,
                    wide.after(self.through) + Matrix(self.direct) if rows else wide,
                )
            return self._known.setdefault(key, known[key])[1]

        terms = []
        for term in linear.curvature:
            signs = term.mirror and self._signs(term.mirror[0])
            mirror = (
                None if term.mirror is None or signs is None else (signs, widened(term.mirror[1]))
            )
            terms.append(Curvature(widened(term.left), term.middle, widened(term.right), mirror))
        return Linearization(terms, widened(linear.jacobian, True), widened(linear.adjoint, True))

    def _signs(self, of_x: Array) -> Array | None:
        """Each t takes the side of its function in a saddle; None if a function serves both."""
        sides = self.structure.sides
        of_z = np.ones(self.inclusion.origin.size) if sides is None else np.concatenate(sides)
        if any(np.ptp(of_z[entries]) for entries, _ in self._lifts):
            return None
        return np.concatenate([of_x, *(np.full(count, of_z[e[0]]) for e, count in self._lifts)])

    def forward(self, z: Array) -> Array:
        return np.pad(z[: self.given], (0, self.units.size - self.given))

    def back(self, z: Array, normal: Array) -> Candidate:
        """The normal that leaves the same residual in x, and g moved to where the slacks are."""
        original, residual = self._original(z), self.F(z) + normal
        squares = self.pulls[1].power(2).sum(axis=1)
        moves = self.pulls[1] @ residual[self.n :] / np.where(squares > 0, squares, 1.0)
        return Candidate(
            original, np.r_[residual[: self.given], moves] - self.inclusion.F(original)
        )

    def inverse(self, own: Inverse) -> Inverse:
        given, n = self.given, self.n
        return own.through(
            self.inclusion.origin.size,
            lambda r: np.concatenate([r[:given], np.zeros(n - given), self.through @ r[given:]]),
            lambda dz: np.concatenate([dz[:given], self.pulls[1] @ dz[n:]]),
        )

    def rays(self, z: Array, primal: bool, dual: bool) -> Rays:
        x, y = z[: self.given], self.pulls[1] @ z[self.n :]
        return Rays(self._original(z), x if primal else None, y if dual else None)
