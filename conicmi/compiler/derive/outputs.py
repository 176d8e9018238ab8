"""Changes of the unknowns and the multipliers, as changes of variables and dual values."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from conicmi.compiler.derive.rows import RowState
from conicmi.compiler.recover.solution import ball_of, stride_of
from conicmi.expressions import Variable
from conicmi.expressions.constraints import ConeConstraint
from conicmi.operators.arrays import Array


class Outputs:
    """`read` is linear, and `weigh` is its transpose."""

    def __init__(self, state: RowState) -> None:
        self.state, self.linked = state, state.linked
        self.stored = self.linked.lowering.columns.variables

    @cached_property
    def _records(self) -> dict[int, Any]:
        records: list[Any] = [*self.linked.rows, *self.linked.blocks]
        return {id(record.source): record for record in records}

    def read(self, outputs: Sequence[Any], dz: Array, multipliers: Array) -> list[Any]:
        return [
            self.stored[output].read(dz[self.linked.unknowns_of(output)])
            if isinstance(output, Variable)
            else self._dual(output, multipliers)
            for output in outputs
        ]

    def _dual(self, constraint: Any, multipliers: Array) -> Any:
        record = self._records[id(constraint)]
        flat = multipliers[self.state.rows_of(record)]
        if (ball := ball_of(record)) is not None:
            flat = (flat * self.state.on_unit_ball(record)).reshape(-1, ball.width).sum(axis=1)
        elif isinstance(constraint, ConeConstraint):
            return constraint.unpack_dual(flat)
        return flat[:: stride_of(record)].reshape(constraint.shape)

    def weigh(self, weights: Mapping[Any, Any]) -> tuple[Array, Array]:
        """The weights on the unknowns and on the multipliers."""
        placement = self.linked.placement
        on_x, on_rows = np.zeros(placement.n), np.zeros(placement.size)
        for output, weight in weights.items():
            if isinstance(output, Variable):
                on_x[self.linked.unknowns_of(output)] = self.stored[output].write(weight)
                continue
            record = self._records[id(output)]
            if (ball := ball_of(record)) is not None:
                flat = np.ravel(weight).repeat(ball.width) * self.state.on_unit_ball(record)
            else:
                flat = (output.pack_dual if isinstance(output, ConeConstraint) else np.ravel)(
                    weight
                )
            on_rows[self.state.rows_of(record)[:: stride_of(record)]] = flat
        return on_x, on_rows
