"""What became f, P, g and K, in words."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np

from conicmi.compiler.compiled import Compiled
from conicmi.compiler.lower.records import Block, RangedRows
from conicmi.expressions import Variable
from conicmi.expressions.printing import brief
from conicmi.operators.base import Cone
from conicmi.operators.linear import LinearMap

_SHOWN = 12  # lines in a section; the rest are counted by kind
_TITLES = {
    "program": "Convex program: minimize f(x) + P(x) subject to -g(x) ∈ K",
    "saddle": "Saddle problem: min over x, max over y of f(x, y) + P(x) - P(y), with -g ∈ K",
    "game": "Game: each player minimizes f(x) + P(x) in their own variables, with -g(x) ∈ K",
    "inequality": "Variational inequality: 0 ∈ operator(x) + ∇f(x) + ∂P(x), with -g(x) ∈ K",
}
_CONES = {
    "SecondOrderCone": "second-order cone",
    "PSDCone": "PSD cone",
    "ExponentialCone": "exponential cone",
    "PowerCone": "power cone",
    "PowerConeND": "power cone",
}


class Text(str):
    """A string that a notebook or a prompt shows as it prints."""

    def __repr__(self) -> str:
        return str(self)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def summary(compiled: Compiled) -> str:
    """The kind and size of the inclusion."""
    tape, model = compiled.linked.tape, compiled.model
    stored = compiled.lowering.columns.variables
    added = tape.primal.size - sum(stored[variable].count for variable in model.variables)
    extra = f"{added:,} of them added by the compiler" if added else "none added by the compiler"
    return (
        f"{_TITLES[model.kind]}\n"
        f"{counted(tape.primal.size, 'unknown')} ({extra}) and "
        f"{counted(tape.dual.size, 'multiplier')}; "
        f"F is {'affine' if tape.affine else 'nonlinear'}"
    )


def explain(compiled: Compiled) -> str:
    """Every term and constraint, with where it went and why."""
    linked, model = compiled.linked, compiled.model
    kept = np.zeros(linked.placement.size, dtype=bool)
    kept[linked.placement.kept] = True
    kept[linked.placement.bounds.pairs[1]] = kept[linked.placement.bounds.pairs[0]]
    smooth: list[tuple[str, str]] = []
    prox: list[tuple[str, str]] = []
    dual: list[tuple[str, str]] = []
    if linked.tape.cost[: linked.tape.primal.size].any():
        smooth.append(("linear terms", "constant gradient"))
    for batch in (batch for batch in linked.tape.batches if batch.pulls):
        role = "smooth, in g" if batch.in_rows else "smooth"
        if isinstance(batch.kernel, LinearMap):
            role = f"{batch.kernel.name}, applied as given"
        elif batch.kernel.remark:
            role += f", differentiated {batch.kernel.remark}"
        smooth += [(brief(node.source), role) for node in batch.nodes[:_SHOWN]]
        smooth += [("", role)] * (len(batch.nodes) - _SHOWN)
    for record, span in compiled.records():
        inside, outside = (~kept[span]).any(), kept[span].any()
        name = _name(record) if min(len(prox), len(dual)) <= _SHOWN else ""
        if inside and (name or len(prox) > _SHOWN):
            prox.append((name, _absorbed(record) + (", in part" if outside else "")))
        if outside:
            dual.append((name, _kept(record)))
    added = [
        (brief(source), f"bounded by {v}") for v, source in compiled.lowering.epigraphs[:_SHOWN]
    ]
    added += [("", "bounded by a new variable")] * (len(compiled.lowering.epigraphs) - _SHOWN)
    operator = [(brief(e), f"the block of {v}") for v, e in model.operator]
    for batch in linked.tape.batches:
        if batch.kernel.remark and not batch.pulls:
            how = f"differentiated {batch.kernel.remark}"
            operator += [(brief(node.source), how) for node in batch.nodes]
    sections = [
        ("operator: evaluated in F", operator),
        ("f: differentiated into F", smooth),
        ("P: in the resolvent, with any duals recovered afterwards", prox),
        ("g and K: with multipliers", dual),
        ("Epigraphs: nonsmooth where no prox applies", added),
    ]
    parts = [_section(title, lines) for title, lines in sections if lines or title[0] in "fPg"]
    return Text("\n\n".join([summary(compiled), *parts]))


def _name(record: RangedRows | Block) -> str:
    source = record.source
    return f"the attributes of {source}" if isinstance(source, Variable) else brief(source)


def _absorbed(record: RangedRows | Block) -> str:
    if isinstance(record, RangedRows):
        return "bounds on single unknowns" if record.form.width <= 1 else "a simplex, or bounds"
    if record.role == "penalty":
        return "has a prox and acts on unknowns of its own"
    return f"projection onto {_set(record)}, on unknowns of its own"


def _kept(record: RangedRows | Block) -> str:
    if isinstance(record, RangedRows):
        equal = np.all(record.lower == record.upper)
        return "K is the zero cone" if equal else "K is the nonnegative orthant"
    if record.role == "penalty":
        return "has a prox, but not on unknowns of its own: a dual block by Moreau's identity"
    conic = record.role in ("cone", "bound")
    return f"K is {_set(record)}" if conic else f"a dual block for {_set(record)}"


def _set(block: Block) -> str:
    if isinstance(block.kind, Cone):
        return f"the {_CONES.get(type(block.kind).__name__, 'cone given by its projection')}"
    return "a norm ball" if block.role == "ball" else "a set"


def _section(title: str, lines: Sequence[tuple[str, str]]) -> str:
    shown = [line for line in lines if line[0]][:_SHOWN]
    rest = Counter(reason for _, reason in lines) - Counter(reason for _, reason in shown)
    text = [f"  {name}: {reason}" for name, reason in shown]
    text += [f"  and {count:,} more: {reason}" for reason, count in rest.items()]
    return "\n".join([title, *(text or ["  nothing"])])
