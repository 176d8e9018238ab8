"""From records to a tape: fusion, placement and a start, for the Parameters' present values."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from conicmi.compiler.lower.lowering import Lowering
from conicmi.compiler.lower.records import Block, Node, RangedRows
from conicmi.compiler.place.fusion import Fusion
from conicmi.compiler.place.origin import find_origin
from conicmi.compiler.place.placement import Placement
from conicmi.compiler.storage import Storage
from conicmi.expressions import Variable
from conicmi.expressions.facts import CONSTANT, NONNEG
from conicmi.expressions.printing import brief
from conicmi.inclusion.affine import AffineMap
from conicmi.inclusion.tape import Tape
from conicmi.operators.arrays import Array
from conicmi.operators.base import Family
from conicmi.operators.cones import PSDCone
from conicmi.operators.forms import Form
from conicmi.operators.functions import Box, NegLogDet
from conicmi.operators.stacked import as_entries


class Linked:
    """A model as a `tape`, with the `fusion` and `placement` that lead back to the model."""

    def __init__(self, lowering: Lowering) -> None:
        self.lowering, self.model = lowering, lowering.model
        fixed, volatile = lowering.fixed, lowering.volatile
        self.nodes = [*fixed.nodes.values(), *volatile.nodes.values()]
        self.fusion = Fusion(lowering.columns, self.nodes)
        rows, blocks = self._attributes()
        self.rows = [*rows, *fixed.rows.values(), *volatile.rows.values()]
        self.blocks = [*blocks, *fixed.blocks.values(), *volatile.blocks.values()]
        weights, cost = self._cost()
        self._check_data(weights)
        self.placement = Placement(self.fusion, self.rows, self.blocks, weights)
        self.tape = self._tape(cost)
        hinted = np.full(self.fusion.unknowns, np.nan)
        for form, target in lowering.hints.values():
            hinted[self.fusion.position[form.columns]] = (target - form.offset) / form.weights
        self.tape.origin = find_origin(self.tape, hinted)

    def unknowns_of(self, variable: Variable) -> slice:
        storage = self.lowering.columns.variables[variable]
        first = int(self.fusion.position[storage.first]) if storage.count else 0
        return slice(first, first + storage.count)

    def _attributes(self) -> tuple[list[RangedRows], list[Block]]:
        """The constraints that variables carry themselves."""
        lowering, rows, blocks = self.lowering, [], []
        stored, definite = lowering.columns.variables, self._definite()
        for variable, storage in stored.items():
            if variable.size and (limits := variable.limits()):
                rows.append(RangedRows(variable, storage.form, *limits))
            for name, sign in (("PSD", -1.0), ("NSD", 1.0)):
                implied = name == "PSD" and (storage.first, storage.count) in definite
                if variable.attributes[name] and variable.size and not implied:
                    form, order = Form.identity(storage.first, storage.count), variable.shape[-1]
                    width = order * (order + 1) // 2
                    blocks.append(Block(variable, "cone", form.scale(sign), PSDCone(), width))
        # A smooth function of an epigraph variable is convex only while that keeps its sign.
        if lowering.signed and self.nodes:
            read = np.zeros(lowering.columns.count, dtype=bool)
            read[np.concatenate([node.form.columns for node in self.nodes])] = True
            for variable, sign in lowering.signed:
                storage = stored[variable]
                if read[storage.first : storage.first + storage.count].any():
                    ends = (0.0, np.inf) if sign == NONNEG else (-np.inf, 0.0)
                    rows.append(RangedRows(variable, storage.form, *ends))
        return rows, blocks

    def _definite(self) -> set[tuple[int, int]]:
        """The first column and the count of each matrix that a log det keeps definite anyway."""
        found, lowering = set(), self.lowering
        for block in (*lowering.fixed.blocks.values(), *lowering.volatile.blocks.values()):
            form, kind = block.form, block.kind
            if isinstance(kind, Family) and kind.kind is NegLogDet and form.size == block.width:
                run = as_entries(form.columns) if lowering.columns.is_selection(form) else None
                plain = not form.offset.any() and np.allclose(form.weights, 1.0, 1e-14, 0.0)
                if plain and isinstance(run, slice):
                    found.add((run.start, form.size))
        return found

    def _cost(self) -> tuple[Array, Array]:
        """The cost of each of lowering's columns, and of each entry of v."""
        fusion, count = self.fusion, self.lowering.columns.count
        costs = self.lowering.costs
        form = Form.stack(costs)
        weights = np.bincount(form.columns, form.weights, count).astype(float, copy=False)
        form = fusion.renumber(form)
        if self.model.kind == "game":
            players = np.repeat(np.arange(len(costs)), [cost.columns.size for cost in costs])
            form = fusion.own_terms(form, players)
        cost = np.bincount(form.columns + 1, form.weights, fusion.size + 1)[1:].astype(float)
        return weights, cost

    def _check_data(self, weights: Array) -> None:
        """Infinity may stand as a limit. Anywhere else, like NaN, it means nothing."""
        lowering = self.lowering
        inner: Sequence[Node | Block] = [*self.nodes, *self.blocks]
        forms = [*(record.form for record in inner), *lowering.costs, *lowering.operator]
        strict = [weights, *(form.weights for form in forms), *(form.offset for form in forms)]
        strict += [record.form.weights for record in self.rows]
        limits = [np.empty(0), *(record.form.offset for record in self.rows)]
        if np.isfinite(np.concatenate(strict)).all() and not np.isnan(np.concatenate(limits)).any():
            return
        for node in self.model.nodes:
            if node._curvature == CONSTANT and np.isnan(Form.of(node.value).offset).any():
                raise ValueError(f"{brief(node)} is NaN: its argument is outside the domain.")
        sources = [
            *((record.source, record.form, True) for record in inner),
            *((record.source, record.form, False) for record in self.rows),
            *zip(self.model.costs, lowering.costs, [True] * len(lowering.costs), strict=True),
        ]
        for source, form, finite in sources:
            bad = ~np.isfinite(form.offset) if finite else np.isnan(form.offset)
            if bad.any() or not np.isfinite(form.weights).all():
                name = brief(source)
                break
        else:
            name = "The operator"
        raise ValueError(
            f"{name} has a coefficient that is infinite or NaN. Look for a division by zero or "
            "for infinite data; infinity may stand only as the limit of an inequality."
        )

    def _tape(self, cost: Array) -> Tape:
        model, fusion, placement = self.model, self.fusion, self.placement
        operator = self._operator()
        batches, entries = fusion.batches(cost, placement.form, operator)
        rows = AffineMap(placement.form, fusion.size)
        linear_rows = not fusion.curved[placement.form.columns].any()
        quadratic = all(batch.quadratic for batch in batches)
        flat_operator = operator is None or not fusion.curved[operator.columns].any()
        claims = list(dict.fromkeys(brief(atom) for atom in self.lowering.checks))
        subject = {"game": "the game's operator", "inequality": "the operator"}.get(model.kind, "F")
        subject += "".join(f" {{{v}: {brief(block)}}}" for v, block in model.operator[:3])
        has_value = model.kind in ("program", "saddle")
        return Tape(
            primal=placement.primal,
            dual=placement.dual,
            batches=batches,
            cost=cost,
            constant=float(self.lowering.costs[0].offset[0]) if has_value else None,
            rows=rows,
            operator=None if operator is None else AffineMap(operator, fusion.size),
            sides=self._sides() if model.kind == "saddle" else None,
            origin=np.zeros(fusion.unknowns),
            domain_rows=self._domain_rows(),
            symmetric=model.kind == "program",
            affine=linear_rows and quadratic and flat_operator,
            linear_rows=linear_rows,
            trusted=has_value and not claims,
            seconds=rows.seconds + sum(batch.seconds for batch in batches) + 2e-9 * fusion.size,
            entries=entries,
            suspects=f"{subject}, through {' or '.join(claims[:3])}," if claims else subject,
            squares=[
                self.unknowns_of(variable)
                for variable, storage in self.lowering.columns.variables.items()
                if variable.ndim == 2 and not storage.plain and storage.form.starts is None
            ],
        )

    def _domain_rows(self) -> tuple[Array, Array] | None:
        """The limits on g outside which an atom has no value."""
        placement = self.placement
        lower, upper = np.full(placement.size, -np.inf), np.full(placement.size, np.inf)
        for record in self.rows if self.lowering.domains else ():
            if id(record.source) in self.lowering.domains and np.ndim(record.lower) == 0:
                upper[placement.spans[id(record)]] = record.upper if record.lower < 0 else np.inf
        lower, upper = lower[placement.kept], upper[placement.kept]
        for entries, part in placement.dual.parts:
            if not part.is_indicator and isinstance(domain := part.domain(), Box):
                lower[entries], upper[entries] = domain.lower, domain.upper
        return (lower, upper) if np.isfinite(lower).any() or np.isfinite(upper).any() else None

    def _operator(self) -> Form | None:
        """A variational inequality's operator, with one row for each unknown."""
        if not self.model.operator:
            return None
        variables = (variable for variable, _ in self.model.operator)
        blocks = dict(zip(variables, self.lowering.operator, strict=True))
        stored = self.lowering.columns.variables.values()
        return self.fusion.renumber(
            Form.stack([_block_for(s, blocks.get(s.variable)) for s in stored])
        )

    def _sides(self) -> tuple[Array, Array]:
        """+1 for the minimizer's unknowns and rows, and -1 for the maximizer's."""
        fusion, form = self.fusion, self.placement.form
        maximizer = np.zeros(fusion.size)
        maximizer[: fusion.unknowns] = fusion.owners
        for node, first in (
            (node, fusion.position[node.first]) for group in fusion.groups for node in group
        ):
            size = node.form.size // node.kernel.width * node.kernel.outputs
            inputs = maximizer[fusion.position[node.form.columns]]
            maximizer[first : first + size] = inputs.max(initial=0.0)
        rows = form.term_rows()
        theirs = np.bincount(rows, maximizer[form.columns], form.size) > 0
        return 1.0 - 2.0 * fusion.owners, 1.0 - 2.0 * theirs


def _block_for(storage: Storage, block: Form | None) -> Form:
    if block is None:
        return Form.of(np.zeros(storage.count))
    return block if storage.plain else block.premultiply(storage.matrix().T)
