"""From a point of the inclusion to the values and duals of the model."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from conicmi.compiler.lower.lowering import Lowering
from conicmi.compiler.lower.records import Block, RangedRows
from conicmi.compiler.model import Model
from conicmi.compiler.place.linking import Linked
from conicmi.expressions import Constraint, Variable
from conicmi.expressions.constraints import ConeConstraint
from conicmi.inclusion.base import Point, Rays
from conicmi.inclusion.kkt import KKTInclusion
from conicmi.operators.arrays import Array, unpack
from conicmi.termination.certificates import Certificate, examine


@dataclass(frozen=True)
class Solution:
    """All the unknowns, the compiler's own included, and the multiplier of every row.

    `normal` is the element of B that certified them.
    """

    unknowns: Array
    multipliers: Array
    normal: Array


class Recovery:
    """A linked model, read backwards."""

    model: Model
    lowering: Lowering
    linked: Linked
    inclusion: KKTInclusion

    def records(self) -> Iterator[tuple[RangedRows | Block, slice]]:
        """Each record with the place of its multipliers."""
        linked = self.linked
        records: list[RangedRows | Block] = [*linked.rows, *linked.blocks]
        for record in records:
            yield record, linked.placement.spans.get(id(record), slice(0, 0))

    def solution(self, point: Point) -> Solution:
        n = self.inclusion.primal_size
        x, y = point.z[:n], point.z[n:]
        with np.errstate(all="ignore"):
            multipliers = self.linked.placement.multipliers(x, point.normal[:n], y)
        return Solution(x, multipliers, point.normal)

    def values(self, unknowns: Array) -> dict[Variable, Array]:
        """The value of each of the model's variables."""
        stored, linked = self.lowering.columns.variables, self.linked
        return {v: stored[v].read(unknowns[linked.unknowns_of(v)]) for v in self.model.variables}

    def duals(self, multipliers: Array) -> tuple[dict[Constraint, Any], dict[Variable, Any]]:
        """The dual value of each constraint, and those of each variable's attributes."""
        wanted, own = set(self.model.constraints), set(self.model.variables)
        duals: dict[Constraint, Any] = {}
        attributes: dict[Variable, dict[str, Array]] = {}
        for record, span in self.records():
            source, flat = record.source, multipliers[span]
            if source in own:
                attributes.setdefault(source, {}).update(_attribute_duals(record, flat))
            elif source not in wanted:
                continue
            elif (ball := ball_of(record)) is not None:
                duals[source] = ball.multipliers(flat).reshape(source.shape)
            elif isinstance(source, ConeConstraint):
                duals[source] = source.unpack_dual(flat.copy())
            else:
                duals[source] = flat[:: stride_of(record)].reshape(source.shape).copy()
        return duals, attributes

    def refutation(self, certificate: Certificate | None) -> tuple[Array, list[Any]]:
        """The multipliers of all rows in a proof of infeasibility, and the sources involved.

        The proof is the solver's certificate, or else a conflict that showed without a solve.
        """
        tape, placement = self.linked.tape, self.linked.placement
        if certificate is None:
            multipliers, proof = np.zeros(placement.size), placement.bounds.proof
            multipliers[list(proof)] = list(proof.values())
            return multipliers, placement.bounds.conflict
        certificate = _one_sided(self.inclusion, certificate)
        with np.errstate(all="ignore"):
            normal, _ = tape.primal.support(-tape.at(certificate.at).pull(certificate.ray))
            multipliers = placement.multipliers(None, normal, certificate.ray)
        return multipliers, [r.source for r, span in self.records() if multipliers[span].any()]

    @property
    def knows_value(self) -> bool:
        """Whether `value` is the objective's own, and much cheaper than a walk of the graph."""
        own = len(self.lowering.columns.variables) == len(self.model.variables)
        return own and self.model.kind == "program" and len(self.model.nodes) > 2000

    def value(self, point: Point, exact: bool = False) -> float:
        """The objective as compiled. Unless `exact`, a penalty is taken at its slack, not at g."""
        tape, n = self.linked.tape, self.inclusion.primal_size
        with np.errstate(all="ignore"):
            sweep = tape.at(point.z[:n])
            penalties = tape.dual.value(sweep.g if exact else point.normal[n:])
            return (sweep.objective() or 0.0) + tape.primal.value(point.z[:n]) + penalties


def _one_sided(problem: KKTInclusion, certificate: Certificate) -> Certificate:
    """The part of a saddle's proof in one player's rows, unless both players' parts are proofs."""
    if (sides := problem.structure.sides) is None:
        return certificate
    parts = [certificate.ray * (sides[1] == side) for side in (1, -1)]
    if not all(part.any() for part in parts):
        return certificate
    found = [examine(problem, Rays(certificate.at, None, part)) for part in parts]
    proofs = [each for each in found if each and each.proved]
    return proofs[0] if len(proofs) == 1 else certificate


def ball_of(record: Any) -> Any:
    if isinstance(record, RangedRows):
        return record.ball
    return record.kind(record.numbers) if record.role == "ball" else None


def stride_of(record: RangedRows | Block) -> int:
    """How far apart the multipliers lie that are a comparison's dual."""
    return record.width if isinstance(record, Block) and record.role == "bound" else 1


def _attribute_duals(record: RangedRows | Block, flat: Array) -> dict[str, Array]:
    variable = record.source
    if isinstance(record, Block):
        name = "PSD" if record.form.weights[0] < 0 else "NSD"
        return {name: unpack(flat.reshape(-1, record.width)).reshape(variable.shape)}
    signed = flat.reshape(variable.shape)
    if any(variable.attributes[name] for name in ("symmetric", "PSD", "NSD")):
        signed = (signed + np.swapaxes(signed, -1, -2)) / 2
    sides = (("lower", record.lower, -signed), ("upper", record.upper, signed))
    return {name: np.maximum(dual, 0.0) for name, limit, dual in sides if np.isfinite(limit).any()}
