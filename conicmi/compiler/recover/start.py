"""From the values in the model, and the last solution, to a start."""

from __future__ import annotations

from typing import Any

import numpy as np

from conicmi.compiler.place.origin import magnitude
from conicmi.compiler.recover.solution import Recovery, Solution, ball_of, stride_of
from conicmi.expressions import Constraint
from conicmi.expressions.constraints import ConeConstraint
from conicmi.expressions.traversal import evaluate
from conicmi.operators.arrays import Array
from conicmi.operators.forms import Form

_DIVERGED = 1e18


def set_start(compiled: Recovery, last: Solution | None, warm: bool = True) -> None:
    """Start from the values in the variables and constraints, and from the last solution."""
    inclusion, placement = compiled.inclusion, compiled.linked.placement
    inclusion.start = start = _start(compiled, last) if warm else inclusion.origin
    inclusion.start_normal = None
    if warm and last is not None and _fits(compiled, last) and last.normal.size == start.size:
        # A bound that has moved, such as a new initial state, takes its unknown along.
        unknowns = compiled.linked.tape.primal.domain().prox(last.unknowns, 1.0)
        before = np.concatenate([unknowns, placement.dual_unknowns(last.multipliers)])
        if np.abs(start - before).max(initial=0.0) <= 1e-13 * np.abs(before).max(initial=0.0):
            inclusion.start_normal = last.normal


def _fits(compiled: Recovery, last: Solution) -> bool:
    sizes = (compiled.inclusion.primal_size, compiled.linked.placement.size)
    return (last.unknowns.size, last.multipliers.size) == sizes


def _start(compiled: Recovery, last: Solution | None) -> Array:
    linked, tape = compiled.linked, compiled.linked.tape
    given = [variable for variable in compiled.model.variables if variable.value is not None]
    if not given:
        return compiled.inclusion.origin
    if last is not None and not _fits(compiled, last):
        last = None
    x = (tape.origin if last is None else last.unknowns).copy()
    multipliers = np.zeros(linked.placement.size) if last is None else last.multipliers.copy()
    stored = compiled.lowering.columns.variables
    with np.errstate(all="ignore"):
        for variable in given:
            x[linked.unknowns_of(variable)] = stored[variable].write(variable.value)
        if len(given) == len(compiled.model.variables):
            if last is None:
                _fill_epigraphs(compiled, x)
            _read_duals(compiled, x, multipliers, norms=last is None)
        y = linked.placement.dual_unknowns(multipliers)
        # What a diverging solve left in shared variables is no start.
        if not np.abs(np.concatenate([x, y])).max(initial=0.0) < _DIVERGED:
            return compiled.inclusion.origin
        x = tape.primal.domain().prox(x, 1.0)
        for entries, part in tape.dual.parts:
            if part.is_indicator:
                y[entries] = part.support(y[entries])[0] if tape.trusted else y[entries]
        usable = tape.affine or magnitude(tape, x, y) < np.inf
    return np.concatenate([x, y]) if usable else compiled.inclusion.origin


def _fill_epigraphs(compiled: Recovery, x: Array) -> None:
    cache: dict[int, Any] = {}
    for variable, expression in compiled.lowering.epigraphs:
        if all(leaf.value is not None for leaf in expression.variables()):
            value = Form.of(evaluate(expression, cache=cache)).offset
            x[compiled.linked.unknowns_of(variable)] = np.where(np.isfinite(value), value, 0.0)


def _read_duals(compiled: Recovery, x: Array, multipliers: Array, norms: bool) -> None:
    v = None
    for record, span in compiled.records():
        source = record.source
        if not isinstance(source, Constraint) or source.dual_value is None:
            continue
        ball, width = ball_of(record), stride_of(record)
        if ball is None and width == 1:
            packed = source.pack_dual if isinstance(source, ConeConstraint) else np.ravel
            multipliers[span] = packed(source.dual_value)
        elif norms:  # their duals are lengths, and the point gives the directions
            v = compiled.linked.tape.at(x).v if v is None else v
            form = compiled.linked.fusion.renumber(record.form)
            rows = form.matrix(v.size) @ v + form.offset
            if ball is None:
                normal = rows.reshape(-1, width).copy()
                normal[:, 0] = lengths = np.linalg.norm(normal[:, 1:], axis=1)
            else:
                outside = (1 + 1e-6) * rows
                normal = outside - ball.prox(outside, 1.0)
                lengths, width = ball.multipliers(normal), ball.width
            ratios = np.nan_to_num(np.ravel(source.dual_value) / lengths)
            multipliers[span] = normal.ravel() * ratios.repeat(width)
