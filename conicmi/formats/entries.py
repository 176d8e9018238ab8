"""Coordinate lists that remember the line each entry came from."""

from __future__ import annotations

from array import array

import numpy as np

from conicmi.formats.source import Source
from conicmi.operators.arrays import Array


class Entries:
    """Values, each with the same number of indices."""

    def __init__(self, source: Source, arity: int) -> None:
        self._source, self._arity = source, arity
        self._indices, self._values, self._lines = array("q"), array("d"), array("q")

    def add(self, value: float, *indices: int) -> None:
        self._indices.extend(indices)
        self._values.append(value)
        self._lines.append(self._source.line)

    @property
    def lines(self) -> Array:
        return np.array(self._lines)

    def arrays(self, *, triangle: bool = False, zeros: bool = False) -> tuple[Array, ...]:
        """The values and then each index; an entry given twice is refused.

        With `triangle`, the last two indices also stand for their mirror, and come back in order.
        Explicit zeros are left out unless `zeros` asks for them.
        """
        values = np.array(self._values)
        indices = np.array(self._indices).reshape(values.size, self._arity)
        if triangle:
            indices[:, -2:].sort(axis=1)
        order = np.lexsort(indices.T)
        repeats = np.flatnonzero((np.diff(indices[order], axis=0) == 0).all(axis=1))
        if repeats.size:
            lines = self.lines[order]
            first = repeats[lines[repeats + 1].argmin()]
            advice = "list one triangle, each entry once" if triangle else "list each entry once"
            cause = f"this entry repeats the one on line {lines[first]}; {advice}"
            raise self._source.error(cause, lines[first + 1])
        kept = slice(None) if zeros else values != 0
        return values[kept], *indices[kept].T
