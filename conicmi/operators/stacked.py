"""A sum of prox-able functions, each on its own entries of one vector."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from conicmi.operators.arrays import Array, Step
from conicmi.operators.base import Function
from conicmi.operators.jacobians import Jacobian

Entries: TypeAlias = slice | Array


def as_entries(indices: Array) -> Entries:
    """The indices as a slice if they are consecutive, so that reading them copies nothing."""
    if (
        indices.size
        and indices[-1] - indices[0] == indices.size - 1
        and (indices[1:] > indices[:-1]).all()
    ):
        return slice(int(indices[0]), int(indices[-1]) + 1)
    return indices


class Stacked:
    """Σ hᵢ(u[entriesᵢ]) over disjoint entries. An entry that no part names is free."""

    def __init__(self, size: int, parts: Sequence[tuple[Entries, Function]]) -> None:
        self.size, self.parts = size, tuple(parts)

    def value(self, point: Array) -> float:
        return float(sum(function.value(point[entries]) for entries, function in self.parts))

    def prox(self, point: Array, step: Step) -> Array:
        result = point.copy()
        for entries, function in self.parts:
            result[entries] = function.prox(point[entries], _part(step, entries))
        return result

    def conjugate_prox(self, point: Array, step: Step) -> Array:
        result = np.zeros(self.size)
        for entries, function in self.parts:
            result[entries] = function.conjugate_prox(point[entries], _part(step, entries))
        return result

    def jacobians(self, point: Array, step: Step) -> list[Jacobian]:
        """A generalized Jacobian of each part's prox."""
        return [part.jacobian(point[entries], _part(step, entries)) for entries, part in self.parts]

    def admissible(self, steps: Array) -> Array:
        result = steps.copy()
        for entries, function in self.parts:
            result[entries] = function.admissible(steps[entries])
        return result

    def pooled(self, sizes: Array) -> Array:
        """Each entry replaced by the largest of the entries that its prox ties it to."""
        result = sizes.copy()
        for entries, function in self.parts:
            if not function.separable:
                groups = sizes[entries].reshape(function.count, -1)
                # NumPy is slow to reduce many short rows, and quick on a few long ones.
                groups = np.asfortranarray(groups) if function.count > function.width else groups
                result[entries] = groups.max(axis=1).repeat(function.width)
        return result

    def clearance(self, point: Array) -> Array:
        """That of each part, and infinity for a free entry."""
        result = np.full(self.size, np.inf)
        for entries, function in self.parts:
            result[entries] = function.clearance(point[entries])
        return result

    def mixing(self) -> Array:
        """For each entry, how many entries its prox ties together."""
        widths = np.ones(self.size)
        for entries, function in self.parts:
            widths[entries] = 1 if function.separable else function.width
        return widths

    def domain(self) -> Stacked:
        """The indicator of the closure of the domain."""
        domains = [(entries, function.domain()) for entries, function in self.parts]
        return Stacked(self.size, [(entries, part) for entries, part in domains if part])

    def support(self, direction: Array) -> tuple[Array, float]:
        return self._along(direction, np.zeros(self.size), lambda part: part.support)

    def recession(self, direction: Array) -> tuple[Array, float]:
        return self._along(direction, direction.copy(), lambda part: part.recession)

    def paired(self, point: Array, slope: Array, step: Array) -> tuple[Array, Array, float]:
        points, slopes, total = point.copy(), np.zeros(self.size), 0.0
        for at, function in self.parts:
            points[at], slopes[at], gap = function.paired(point[at], slope[at], step[at])
            total += gap
        return points, slopes, total

    def _along(
        self,
        direction: Array,
        result: Array,
        rule: Callable[[Function], Callable[[Array], tuple[Array, float]]],
    ) -> tuple[Array, float]:
        total = 0.0
        for entries, function in self.parts:
            result[entries], amount = rule(function)(direction[entries])
            total += amount
        return result, total


def _part(step: Step, entries: Entries) -> Step:
    return step[entries] if isinstance(step, np.ndarray) else step
