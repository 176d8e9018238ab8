"""The parts of a model that depend on Parameters, lowered once more with their data as columns."""

from __future__ import annotations

import copy
from collections.abc import Hashable
from typing import Any

import numpy as np

from conicmi.compiler.derive.kernels import holder_of, product_holder
from conicmi.compiler.lower.lowering import Lowering
from conicmi.compiler.lower.records import RangedRows, Records
from conicmi.compiler.lower.stand_ins import Lifted
from conicmi.compiler.lower.walk import INNER, VALUE, Task
from conicmi.expressions import Expression, Variable
from conicmi.expressions.atom import Atom
from conicmi.expressions.facts import CONSTANT
from conicmi.expressions.traversal import postorder
from conicmi.operators.forms import Form
from conicmi.operators.smooth import Smooth


def is_data(node: Expression) -> bool:
    """Whether an expression has Parameters and no variables."""
    return node._curvature == CONSTANT and node._parametric


def signature(lowering: Lowering) -> Hashable:
    """What tells apart the ways in which a model is lowered at different values."""
    records = lowering.volatile
    balls = [key for key, rows in records.rows.items() if rows.ball is not None]
    keys: tuple[Any, ...] = (records.forms, records.rows, records.blocks, balls)
    return len(lowering.columns.variables), *map(tuple, keys)


def _copied(original: Any) -> dict[str, Any]:
    """An object's attributes, with containers and arrays of their own."""
    kinds = (dict, list, set, np.ndarray)
    return {k: copy.copy(v) if isinstance(v, kinds) else v for k, v in vars(original).items()}


class SymbolicLowering(Lowering):
    """A copy of a lowering that repeats its choices, so that both have the same unknowns and rows.

    `data` has a stand-in variable for each constant expression that became columns. `numbers` has
    the data that are no part of a row: radii, the options of penalties, and variables' bounds.
    """

    def __init__(self, original: Lowering) -> None:
        vars(self).update(_copied(original))
        self.columns, self.fixed = copy.copy(original.columns), Records(**_copied(original.fixed))
        vars(self.columns).update(_copied(original.columns))
        self.data: dict[int, tuple[Expression, Variable]] = {}
        self.numbers: dict[Hashable, list[tuple[int, Form]]] = {}
        self._present = original.volatile
        self.update()
        for variable in self.model.variables:
            for index, side in enumerate(variable._bounds):
                if side._parametric and variable.size:
                    form = self._columns_of(side).broadcast(side.shape, variable.shape)
                    self.numbers.setdefault(variable, []).append((index, form))

    def _columns_of(self, node: Expression) -> Form:
        if id(node) not in self.data:
            self.data[id(node)] = node, Variable(node.shape)
            self.columns.add_variable(self.data[id(node)][1], 0)
        return self.columns.variables[self.data[id(node)][1]].form

    def _with_data(self, task: Task) -> Task:
        """The task, given columns wherever it asks for the value of data."""
        result = None
        while True:
            try:
                node, position = task.send(result)
            except StopIteration as stop:
                return stop.value
            result = self._columns_of(node) if is_data(node) else (yield node, position)

    def _run(self, task: Task) -> Any:
        return super()._run(self._with_data(task))

    def _atom(self, atom: Any, position: int, key: Hashable) -> Task:
        idle = self._player >= 0 and position != VALUE and self._curvature(atom) == CONSTANT
        if not idle and (holder := product_holder(atom)):
            return self._product(atom, holder, position, key)
        return self._with_data(super()._atom(atom, position, key))

    def _product(self, atom: Atom, holder: Any, position: int, key: Hashable) -> Task:
        form = Form.of((yield holder.operand, position))
        return holder.lowered(form, self._applier(atom, key))

    def _smooth(self, atom: Atom, kernel: Smooth, position: int, key: Hashable) -> Task:
        stand_in, inside = atom, kernel.interior() is not None
        if inside and position != VALUE and not self._ties_players(atom):
            stand_in = yield from self._on_own_variables(atom, key)
        operand, implied = self._expansions[id(stand_in), "smooth"]
        if implied and not self._ties_players(atom):
            yield from self._constraints(implied)
        form = Form.of((yield operand, position))
        held = _held(stand_in, operand)
        final: Smooth = holder_of(atom, kernel, held) if held else kernel
        return final.lowered(form, self._applier(atom, key))

    def _made(self, key: Hashable) -> Any:
        """An expansion into a stand-in and its ties, if the present values call for it."""
        made = self._expansions.get(key)
        used = made and all(
            id(c) in self._present.rows or id(c) in self.fixed.rows for c in made[1]
        )
        return made if used else None

    def _on_own_variables(self, atom: Atom, key: Hashable) -> Task:
        stand_in, ties = self._made((key, "own")) or (atom, ())
        yield from self._constraints(ties)
        return stand_in

    def _lifted(self, lifted: Lifted, key: Hashable) -> Task:
        stand_in, ties = self._made((key, "lift")) or (lifted.args[0], ())
        yield from self._constraints(ties)
        return (yield stand_in, INNER)

    def _penalty(self, atom: Atom, key: Hashable) -> Task:
        form = yield from super()._penalty(atom, key)
        operand = self._expansions[id(atom), "penalty"][0]
        if held := _held(atom, operand):
            self.numbers[key] = [(index, self._columns_of(atom.args[index])) for index in held]
        return form

    def _comparison(self, constraint: Any) -> Task:
        (left, right), shape, key = constraint.args, constraint.shape, id(constraint)
        if not (left._parametric or right._parametric):
            return (yield from super()._comparison(constraint))
        if key in self._present.blocks and self._present.blocks[key].role == "bound":
            return (yield from self._norm_bound(constraint))
        greater = Form.of((yield right, INNER)).broadcast(right.shape, shape)
        if key in self._present.blocks or self._present.rows[key].ball is not None:
            self.numbers[key] = [(1, greater)]
            form = Form.of((yield self._expansions[id(left), "operand"], INNER))
        else:
            smaller = Form.of((yield left, INNER)).broadcast(left.shape, shape)
            form = Form.add([smaller, greater.scale(-1.0)])
        return RangedRows(constraint, form, 0.0, 0.0)


def _held(atom: Atom, operand: Expression) -> list[int]:
    """The arguments that are data, and that the atom reads by itself instead of in its operand."""
    indices = [index for index, arg in enumerate(atom.args) if is_data(arg)]
    if not indices:
        return []
    # The walk stops at the arguments: data may also stand inside one that varies.
    stops = {id(arg) for arg in atom.args}
    lifts = [node for node in postorder([operand], stops) if not isinstance(node, Lifted)]
    read = {id(arg) for node in lifts for arg in node.args}
    return [index for index in indices if id(atom.args[index]) not in read]
