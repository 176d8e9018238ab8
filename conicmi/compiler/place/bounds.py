"""Rows with limits: those on one unknown become bounds, and those on none are checked."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from conicmi.compiler.lower.records import RangedRows
from conicmi.compiler.place.fusion import Fusion
from conicmi.compiler.place.opposites import opposite_rows
from conicmi.expressions import Constraint
from conicmi.expressions.facts import CONSTANT
from conicmi.operators.arrays import Array
from conicmi.operators.base import Function
from conicmi.operators.forms import Form

_INFINITE = 9e19  # 1e20 is the usual stand-in for infinity, and is sometimes rounded down
_ROUNDING = 1e-12  # limits that cross by no more than this, relatively, are taken to meet


def selection(form: Form, n: int, compact: bool = False) -> tuple[Array, Array, Array]:
    """Which rows are a multiple of one of the n unknowns, with that unknown and the multiple."""
    if form.starts is None and form.width == 1:
        single, columns, factors = form.weights != 0, form.columns, form.weights
    elif (form := form if compact else form.compact()).columns.size == 0:
        return np.zeros(form.size, dtype=bool), np.zeros(form.size, np.intp), np.ones(form.size)
    else:
        starts = form.row_starts()
        single = starts[1:] - starts[:-1] == 1
        columns, factors = (
            part.take(starts[:-1], mode="clip") for part in (form.columns, form.weights)
        )
    single = single & (columns < n)
    return single, np.where(single, columns, 0), np.where(single, factors, 1.0)


class Bounds:
    """The bounds on the unknowns, which row set each, and the rows that are `kept` as rows.

    `conflict` lists the sources that cannot hold together, if that shows without a solve, and
    `proof` has the multipliers of their rows.
    """

    def __init__(self, fusion: Fusion, records: Sequence[RangedRows]) -> None:
        n, self.records = fusion.unknowns, records
        sizes = [record.form.size for record in records]
        self.ends = np.array(sizes, dtype=np.intp).cumsum()
        self.form = form = fusion.renumber(Form.stack([r.form for r in records])).compact()
        self.row_lower = _limits([record.lower for record in records], sizes)
        self.row_upper = _limits([record.upper for record in records], sizes)
        attribute = [not isinstance(record.source, Constraint) for record in records]
        self.attribute = np.array(attribute, dtype=bool).repeat(sizes)
        self.conflict: list[Any] = []
        self.proof: dict[int, float] = {}

        offset = form.offset
        self._drop_far_limits()
        decided = (np.diff(form.row_starts()) == 0) | np.isinf(offset)
        outside = (offset < self.row_lower) | (offset > self.row_upper)
        for row in np.flatnonzero(decided & outside).tolist():
            if not self.conflict and abs(offset[row]) > _ROUNDING * self._data_size(row):
                self.conflict = [self.source(row)]
                self.proof = {row: 1.0 if offset[row] > self.row_upper[row] else -1.0}
        self.kept = ~decided & (np.isfinite(self.row_lower) | np.isfinite(self.row_upper))
        self.single, self.unknown, self.factor = selection(form, n, compact=True)
        one_sided = self.kept & ~self.single & (self.row_lower == -np.inf) & (self.row_upper == 0)
        self.pairs = opposite_rows(form, np.flatnonzero(one_sided))
        self.row_lower[self.pairs[0]], self.kept[self.pairs[1]] = 0.0, False
        self.lower, self.upper = np.full(n, -np.inf), np.full(n, np.inf)
        self.lower_row, self.upper_row = np.full(n, -1), np.full(n, -1)

    def _drop_far_limits(self) -> None:
        """Take a limit of 1e20 as none, unless the row's coefficients are huge too."""
        form = self.form
        ends = form.offset - self.row_lower, self.row_upper - form.offset
        for room, limits, none in zip(
            ends, (self.row_lower, self.row_upper), (-np.inf, np.inf), strict=True
        ):
            if (
                far := (room >= _INFINITE) & (room < np.inf) & (self.row_lower < self.row_upper)
            ).any():
                owner = form.term_rows()
                largest = np.zeros(form.size)
                np.maximum.at(largest, owner, np.abs(form.weights))
                limits[far & (room >= 1e-6 * _INFINITE * largest)] = none

    def source(self, row: int) -> Any:
        return self.records[int(np.searchsorted(self.ends, row, side="right"))].source

    def _data_size(self, row: int) -> float:
        """A middling constant of the constraint that a row belongs to."""
        record = self.records[int(np.searchsorted(self.ends, row, side="right"))]
        constants = [arg.value for arg in record.source.args if arg._curvature == CONSTANT]
        data = np.abs(np.concatenate([record.form.offset, *(Form.of(c).offset for c in constants)]))
        data = data[(data > _ROUNDING) & (data < _INFINITE)]
        return float(np.median(data)) if data.size else 0.0

    def finite(self) -> Array:
        return (self.lower > -np.inf) | (self.upper < np.inf)

    def absorb(self, wanted: Array) -> None:
        """Turn the wanted rows on one unknown into bounds. The last of equals gets the dual."""
        rows = np.flatnonzero(wanted & self.single & self.kept)
        if rows.size == 0:
            return
        self.kept[rows] = False
        unknown, factor, offset = self.unknown[rows], self.factor[rows], self.form.offset[rows]
        ends = (self.row_lower[rows] - offset) / factor, (self.row_upper[rows] - offset) / factor
        lower, upper = np.minimum(*ends) + 0.0, np.maximum(*ends) + 0.0
        np.maximum.at(self.lower, unknown, lower)
        np.minimum.at(self.upper, unknown, upper)
        for limit, bound, owner in (
            (lower, self.lower, self.lower_row),
            (upper, self.upper, self.upper_row),
        ):
            sets = (limit == bound[unknown]) & np.isfinite(limit)
            owner[unknown[sets]] = rows[sets]
        crossed = np.flatnonzero(self.lower > self.upper)
        gaps = self.lower[crossed] - self.upper[crossed]
        apart = crossed[gaps > _ROUNDING * np.abs(self.upper[crossed])]
        if apart.size and not self.conflict:
            below, above = self.lower_row[apart[0]], self.upper_row[apart[0]]
            self.conflict = [self.source(below), self.source(above)]
            self.proof = {below: -1 / self.factor[below], above: 1 / self.factor[above]}
        self.lower[crossed] = self.upper[crossed]

    def check_domain(self, unknowns: Array, domain: Function | None, source: Any) -> None:
        """Notice bounds that leave no point in the domain of a penalty on the same unknowns."""
        if domain is None or self.conflict:
            return
        lower, upper = self.lower[unknowns], self.upper[unknowns]
        nearest = domain.prox(np.clip(0.0, lower, upper), 1.0)
        slack = _ROUNDING * np.abs(nearest)
        for apart, owner in (
            (nearest < lower - slack, self.lower_row),
            (nearest > upper + slack, self.upper_row),
        ):
            if apart.any():
                row = owner[unknowns[apart][0]]
                self.conflict = [self.source(row), source]
                self.proof = {row: (1 if owner is self.upper_row else -1) / self.factor[row]}

    def level_sums(self, usable: Array) -> Iterator[tuple[Array, Array, Array]]:
        """Equalities that give one coefficient to usable unknowns only, grouped by their length."""
        form, starts = self.form, self.form.row_starts()
        lengths = starts[1:] - starts[:-1]
        level = self.kept & (lengths > 1) & (self.row_lower == 0) & (self.row_upper == 0)
        if not (level := level & (form.offset != 0)).any():
            return
        owner = form.term_rows()
        allowed = np.append(usable, False)[np.minimum(form.columns, usable.size)]
        odd = ~allowed | (form.weights != form.weights[starts[owner]])
        level &= np.bincount(owner, odd, form.size) == 0
        for length in sorted(set(lengths[level].tolist()), reverse=True):
            rows = np.flatnonzero(level & (lengths == length))
            terms = starts[rows, None] + np.arange(length)
            yield rows, form.columns[terms], form.weights[starts[rows]]

    def assign(self, normal: Array, multipliers: Array) -> None:
        """Hand each entry of a normal to the row whose bound holds there, and split the pairs'."""
        first, second = self.pairs
        signed = multipliers[first]
        multipliers[first], multipliers[second] = np.maximum(signed, 0.0), np.maximum(-signed, 0.0)
        for pressed, owner in (
            ((normal < 0) & (self.lower_row >= 0), self.lower_row),
            ((normal > 0) & (self.upper_row >= 0), self.upper_row),
        ):
            rows = owner[pressed]
            multipliers[rows] = normal[pressed] / self.factor[rows]


def _limits(limits: Sequence[float | Array], sizes: Sequence[int]) -> Array:
    numbers = [0.0 if isinstance(limit, np.ndarray) else limit for limit in limits]
    result, first = np.array(numbers, dtype=float).repeat(sizes), 0
    for limit, size in zip(limits, sizes, strict=True):
        if isinstance(limit, np.ndarray):
            result[first : first + size] = limit
        first += size
    return result
