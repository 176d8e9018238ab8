"""From the graph to records: every expression becomes an affine form in numbered columns."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from conicmi.atoms.vector.extremes import Max
from conicmi.compiler.lower.constraints import ConstraintWalk
from conicmi.compiler.lower.direct import DirectScalar, direct
from conicmi.compiler.lower.norm_bounds import norm_term
from conicmi.compiler.lower.records import Block, Node, Records
from conicmi.compiler.lower.sharing import (
    USES,
    common_sums,
    is_long,
    repeats,
    summands,
    sums,
    with_sums,
)
from conicmi.compiler.lower.stand_ins import Lifted, lift
from conicmi.compiler.lower.walk import INNER, TERM, VALUE, Task
from conicmi.compiler.model import Model
from conicmi.expressions import Constraint, Expression, Variable
from conicmi.expressions.arithmetic import Add
from conicmi.expressions.atom import Atom
from conicmi.expressions.facts import AFFINE, CONSTANT, CONVEX, NONNEG, NONPOS
from conicmi.expressions.traversal import postorder
from conicmi.operators.arrays import Array
from conicmi.operators.base import Scalar
from conicmi.operators.forms import Form
from conicmi.operators.smooth import Smooth


class Lowering(ConstraintWalk):
    """Lowers a model once, and after a Parameter changes only the parts that depend on one."""

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.signed: list[tuple[Variable, int]] = []  # epigraph variables of known sign
        self.hints: dict[Hashable, tuple[Form, Array]] = {}  # where a form should start
        self.checks: dict[Atom, Form] = {}  # users' functions, with their operands
        self.kernels: dict[Atom, Smooth] = {}  # of users' functions, which may go stale
        self.epigraphs: list[tuple[Variable, Expression]] = []
        self.domains: set[int] = set()  # the ids of constraints that state an atom's domain
        self._common = common_sums(model) if model.kind == "game" else {}
        self._lower(model.constraints)
        self._parametric = [c for c in model.constraints if any(a._parametric for a in c.args)]
        if not model.parameters:
            self.fixed.forms.clear()

    def update(self) -> None:
        """Take up the Parameters' current values."""
        self.volatile = Records()
        self._lower(self._parametric)

    def is_stale(self) -> bool:
        """Whether a user's function has changed since it was traced."""
        return any(kernel.is_stale() for kernel in self.kernels.values())

    def _lower(self, constraints: Iterable[Constraint]) -> None:
        model = self.model
        self.costs, self._in_cost, self._in_operator = [], True, False
        for player, cost in enumerate(model.costs):
            self._player = player if model.kind == "game" else -1
            self.costs.append(self._run(self._form(cost, TERM)))
        self._player, self._in_cost = -1, False
        self._in_operator = True
        self.operator = [self._run(self._form(block, VALUE)) for _, block in model.operator]
        self._in_operator = False
        self._run(self._constraints(constraints))
        self._values.clear()

    def _atom(self, atom: Any, position: int, key: Hashable) -> Task:
        if atom.size == 0:
            return Form.of(np.empty(0))
        if self._player >= 0 and position != VALUE:
            if position == TERM and self._curvature(atom) == CONSTANT:
                return Form.of(np.zeros(atom.size))  # it moves the player's cost, not their choice
            if self._curvature(atom) == CONSTANT:
                return (yield atom, VALUE)
        if self._is_shared(atom) and (form := (yield from self._shared_sum(atom, position))):
            return form
        if isinstance(atom, Lifted):
            return (yield from self._lifted(atom, key))
        if isinstance(atom, Add):
            return (yield from self._sum(atom, position, key))
        if type(atom).rewrite is not Atom.rewrite and (rewritten := self._rewrite(atom, position)):
            yield from self._constraints(rewritten[1])
            return (yield from self._form(rewritten[0], position))
        if atom.lowers:
            if getattr(atom, "evaluates_args", False):
                position = VALUE
            elif position == TERM and not atom.is_linear():
                position = INNER
            args = []
            for arg in atom.args:
                args.append((yield arg, position))
            if hasattr(atom, "verify") and isinstance(form := args[-1], Form):
                self.checks[atom] = form
            if self._in_operator and atom.is_linear():
                return with_sums(atom.lower, args, self._applier(atom, key))
            return atom.lower(args, self._applier(atom, key))
        if kernel := atom.smooth():
            return (yield from self._smooth(atom, kernel, max(position, INNER), key))
        if position == VALUE or self._ties_players(atom):
            return (yield from self._direct(atom, key))
        # The largest of some norms is best one bound on them all.
        bounds_norms = type(atom) is Max and norm_term(atom.args[0])
        if position == TERM and atom.proximal() and not bounds_norms:
            return (yield from self._penalty(atom, key))
        return (yield from self._epigraph(atom, key))

    def _is_shared(self, atom: Atom) -> bool:
        affine = self._player >= 0 and atom._curvature == AFFINE
        return affine and self.model.uses.get(id(atom), 0) >= USES

    def _shared_sum(self, atom: Atom, position: int) -> Task:
        """One set of columns for a long sum of unknowns that several players' costs read."""
        records, key = self._records(atom), (id(atom), "shared")
        if key not in records.forms:
            if not all(n.is_affine() and not hasattr(n, "claims") for n in postorder([atom])):
                return None
            player, self._player = self._player, -1
            form = yield atom, INNER
            if is_long(form) and not self.columns.level[form.columns].any():
                form = self._applier(atom, key)(sums(form.size), form)
            records.forms[key], self._player = form, player
        form = records.forms[key]
        return form if (key, 1) in records.nodes else None

    def _sum(self, total: Add, position: int, key: Hashable) -> Task:
        """A sum built up in a loop is one sum, not a chain of them."""
        forms, terms, apply = [], summands(total, self.model.uses), self._applier(total, key)
        known = self._common.get(id(total)) if self._player >= 0 else None
        if known and (shared := (yield from self._shared_sum(known.shared, position))):
            forms, terms = [shared], known.rest
            for term in known.missing:
                forms.append((yield term, position).scale(-1.0))
        for term in terms:
            form = Form.of((yield term, position))
            if self._in_operator and repeats(form, total.size):
                form = apply(sums(form.size), form)
            forms.append(form.broadcast(term.shape, total.shape))
        return Form.add(forms)

    def _rewrite(self, atom: Atom, position: int) -> Any:
        """The atom's rewrite, unless it has new variables that nobody here would minimize over."""
        rewritten = self._once((id(atom), "rewrite"), atom, atom.rewrite, lambda r: ([r[0]], r[1]))
        if rewritten and (position == VALUE or self.model.kind != "program"):
            grows = len(rewritten[0].variables()) > len(atom.variables()) or rewritten[1]
            if grows and (position == VALUE or atom.lowers or self._ties_players(atom)):
                return None
        return rewritten

    def _smooth(self, atom: Atom, kernel: Smooth, position: int, key: Hashable) -> Task:
        stand_in, interior = atom, kernel.interior()
        if interior is not None and position != VALUE and not self._ties_players(atom):
            stand_in = yield from self._on_own_variables(atom, key)
        operand, implied = self._once(
            (id(stand_in), "smooth"),
            atom,
            lambda: (stand_in.operand(), stand_in.implied()),
            _listed,
        )
        if implied and not self._ties_players(atom):
            self.domains.update(map(id, implied))
            yield from self._constraints(implied)
        form = Form.of((yield operand, position))
        if interior is not None and self.columns.is_selection(form):
            self.hints[key] = form, np.resize(interior, form.size)
        if hasattr(atom, "verify"):
            self.checks[atom], self.kernels[atom] = form, kernel
        return kernel.lowered(form, self._applier(atom, key))

    def _on_own_variables(self, atom: Atom, key: Hashable) -> Task:
        """The atom on arguments that are variables, so that it can start inside its domain."""
        separate = []
        for arg in atom.args:
            form = yield arg, INNER
            separate.append(isinstance(form, Form) and not self.columns.is_selection(form))
        if not any(separate):
            return atom

        def expand() -> tuple[Expression, list[Constraint]]:
            pairs = [
                self._bound_for(arg) if apart else (arg, [])
                for arg, apart in zip(atom.args, separate, strict=True)
            ]
            return atom.with_args([new for new, _ in pairs]), [c for _, cs in pairs for c in cs]

        stand_in, ties = self._once((key, "own"), atom, expand, _listed)
        yield from self._constraints(ties)
        return stand_in

    def _bound_for(self, arg: Expression) -> tuple[Expression, list[Constraint]]:
        """A new variable that equals an affine argument, or bounds one that is curved."""
        variable, curvature = Variable(arg.shape), self._curvature(arg)
        self.epigraphs.append((variable, arg))
        if curvature == AFFINE:
            return variable, [variable == arg]
        return variable, [arg <= variable if curvature == CONVEX else variable <= arg]

    def _lifted(self, lifted: Lifted, key: Hashable) -> Task:
        arg = lifted.args[0]
        form = yield arg, INNER
        if not self.columns.is_curved(form):
            return form
        variable, ties = self._once((key, "lift"), arg, lambda: self._bound_for(arg), _listed)
        yield from self._constraints(ties)
        return (yield variable, INNER)

    def _penalty(self, atom: Atom, key: Hashable) -> Task:
        def expand() -> tuple[Expression, Sequence[Constraint]]:
            stand_in = lift(atom)
            return stand_in.operand(), stand_in.implied()

        operand, implied = self._once((id(atom), "penalty"), atom, expand, _listed)
        yield from self._constraints(implied)
        form, family = Form.of((yield operand, INNER)), atom.proximal()
        assert family is not None
        if hasattr(atom, "verify"):
            self.checks[atom] = form
        first = self.columns.span(key, atom.size)
        block = Block(atom, "penalty", form, family, family.width, first=first)
        self._records(atom).blocks[key] = block
        return Form.identity(first, atom.size)

    def _epigraph(self, atom: Atom, key: Hashable) -> Task:
        def expand() -> tuple[Expression, Sequence[Constraint]]:
            bound, stand_in = Variable(atom.shape), lift(atom)
            self.epigraphs.append((bound, atom))
            if atom._sign in (NONNEG, NONPOS):
                self.signed.append((bound, atom._sign))
            # Cones hold only to within the tolerance, and a cost must have a value at the answer.
            signed = [atom.args[index] for index in atom.nonnegative] if self._in_cost else []
            domain = [
                arg >= 0 for arg in signed if arg._curvature == AFFINE and arg._sign != NONNEG
            ]
            self.domains.update(map(id, domain))
            return bound, [*atom.epigraph(bound, stand_in.args), *stand_in.implied(), *domain]

        bound, constraints = self._once((key, "epigraph"), atom, expand, _listed)
        yield from self._constraints(constraints)
        if hasattr(atom, "verify"):
            operand = self._once((id(atom), "operand"), atom, atom.operand, lambda e: ([e], ()))
            self.checks[atom] = Form.of((yield operand, INNER))
        return (yield bound, INNER)

    def _direct(self, atom: Atom, key: Hashable) -> Task:
        args = []
        for arg in atom.args:
            args.append((yield arg, VALUE))
        forms = [arg for arg in args if isinstance(arg, Form)]
        family = atom.proximal() if len(args) == 1 and atom.operand() is atom.args[0] else None
        if family and isinstance(penalty := family(np.ones(atom.size)), Scalar):
            convex = atom.convexity([True], [atom.args[0]._sign]) & CONVEX
            kernel: Smooth = DirectScalar(atom, penalty, 1.0 if convex else -1.0)
        else:
            constants = [None if isinstance(arg, Form) else arg for arg in args]
            kernel = self.kernels[atom] = direct(atom, constants)
        return kernel.lowered(Form.stack(forms), self._applier(atom, key))

    def _applier(self, atom: Atom, key: Hashable) -> Callable[[Smooth, Form], Form]:
        calls = 0

        def apply(kernel: Smooth, form: Form) -> Form:
            nonlocal calls
            calls += 1
            if form.size == 0:
                return Form.of(np.zeros(atom.size))
            columns, size = self.columns, form.size // kernel.width * kernel.outputs
            level = int(columns.level[form.columns].max(initial=0)) + 1
            curved = kernel.degree != 1 or (level > 1 and columns.is_curved(form))
            first = columns.span((key, calls), size)
            columns.level[first : first + size], columns.curved[first : first + size] = (
                level,
                curved,
            )
            node = Node(atom, kernel, form, first, level, self._player)
            self._records(atom).nodes[key, calls] = node
            return Form.identity(first, size)

        return apply


def _listed(made: tuple[Expression, Sequence[Constraint]]) -> tuple[list[Expression], Any]:
    return [made[0]], made[1]
