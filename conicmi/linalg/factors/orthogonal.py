"""A QR factor, for systems whose normal equations would lose every digit."""

from __future__ import annotations

import numpy as np
from scipy.linalg import blas, lapack

from conicmi.linalg.factors.base import BUMPS, Cost
from conicmi.linalg.factors.elimination import Condensed
from conicmi.linalg.graph import Graph, Values
from conicmi.linalg.products import DENSE_FLOP
from conicmi.operators.arrays import Array

_MOST_ENTRIES, _MOST_SECONDS = 2e7, 0.3
_FILLED = 0.1  # the share of nonzeros under which a sparse factor that pivots is the cheaper
_BLOCK = 32  # columns of one of LAPACK's block reflectors


class Orthogonal(Condensed):
    """For [[P, Bᵀ], [B, -D]] with a diagonal D and P = LLᵀ, the QR of G = [D^-½ B; Lᵀ].

    The Schur complement is GᵀG, whose condition is the square of G's.
    """

    route = "orthogonal"

    @classmethod
    def of(cls, graph: Graph) -> Orthogonal | None:
        """None unless the system has that form, and B is dense and affordable."""
        inner = graph.signs < 0
        joined = (inner[graph.high] & inner[graph.low]).any()
        joined |= any(inner[rows].any() and inner[columns].any() for rows, columns in graph.spans)
        width = graph.order - np.count_nonzero(inner)
        if joined or not (graph.symmetric and graph.signs.all() and 0 < width < graph.order):
            return None
        area = float(graph.order) * width
        cost = Cost(1e-4 + 4 * DENSE_FLOP * area * width, 24 * area, 3e-5 + 2e-9 * area)
        fits = area < min(_MOST_ENTRIES, graph.entries / _FILLED) and cost.seconds < _MOST_SECONDS
        return cls(graph, inner, cost) if fits else None

    def update(self, values: Values) -> None:
        own = self._split(values)
        self.roots = (-values.diagonal[self.inner]) ** -0.5
        for bump in BUMPS:
            square = self.rest.assemble(own._replace(diagonal=own.diagonal * (1 + bump)), 1)
            lower, failed = lapack.dpotrf(square.T, lower=True)
            if not failed:
                break
        stacked = np.vstack([self.roots[:, None] * self.down.toarray(), lower.T])
        sizes = np.abs(stacked).max(axis=1)
        if failed or not np.isfinite(sizes).all():
            raise np.linalg.LinAlgError("the system is singular or not finite")
        self.ranking = np.argsort(-sizes)  # reflections are accurate row by row if heavy ones lead
        width = len(lower)
        self.reflectors = lapack.dgeqrt(min(_BLOCK, width), stacked[self.ranking])[:2]
        self.triangle = np.asfortranarray(self.reflectors[0][:width])

    def solve(self, rhs: Array, transposed: bool) -> Array:
        width, both = len(self.triangle), np.zeros(rhs.size)
        both[:-width] = -self.roots * rhs[self.inner]
        turned = lapack.dgemqrt(*self.reflectors, both[self.ranking, None], trans="T")[0]
        half, result = blas.dtrsv(self.triangle, rhs[self.outer], trans=True), np.empty(rhs.size)
        result[self.outer] = blas.dtrsv(self.triangle, half - turned[:width, 0])
        turned[:width, 0] = half
        both[self.ranking] = lapack.dgemqrt(*self.reflectors, turned)[0][:, 0]
        result[self.inner] = self.roots * both[:-width]
        return result
