"""From the graph to records: every expression becomes an affine form in numbered columns.

The walk is a stack of generators, so that no depth of graph can exhaust Python's own stack. A
generator yields (expression, position) and is sent that expression's form, or its value if it is
constant.
"""

from __future__ import annotations

from collections.abc import Callable, Generator, Hashable, Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np

from conicmi.compiler.columns import Columns
from conicmi.compiler.direct import Direct, DirectScalar
from conicmi.compiler.model import Model
from conicmi.compiler.records import Block, Node, Records, Rows
from conicmi.compiler.stand_ins import Lifted, lift
from conicmi.expressions import Constraint, Expression, Variable
from conicmi.expressions.arithmetic import Add
from conicmi.expressions.atom import Atom
from conicmi.expressions.constraints import Equality, Inequality
from conicmi.expressions.facts import AFFINE, CONSTANT, CONVEX, NONNEG, NONPOS
from conicmi.expressions.traversal import evaluate, postorder
from conicmi.operators.arrays import Array
from conicmi.operators.base import Scalar
from conicmi.operators.cones import NonnegativeCone, ZeroCone
from conicmi.operators.forms import Form
from conicmi.operators.smooth import Smooth

# Where an expression stands: as a term of a cost, where a prox will do; anywhere else that the
# composition rules allow, where an epigraph will; or where only its very value will.
TERM, INNER, VALUE = range(3)

Task: TypeAlias = Generator[tuple[Expression, int], Any, Any]


class Lowering:
    """Lowers a model once, and after a Parameter changes only the parts that depend on one."""

    def __init__(self, model: Model) -> None:
        self.model, self.columns = model, Columns()
        self.fixed, self.volatile = Records(), Records()
        self.signed: list[tuple[Variable, int]] = []  # epigraph variables of known sign
        self.hints: dict[Hashable, tuple[Form, Array]] = {}  # where a form should start
        self.checks: list[tuple[Atom, Form]] = []  # users' functions, with their operands
        self.epigraphs: list[tuple[Variable, Expression]] = []
        self.domains: set[int] = set()  # the ids of constraints that state an atom's domain
        self._expansions: dict[Hashable, Any] = {}
        self._values: dict[int, Any] = {}
        self._player = -1
        for variable in model.variables:
            self.columns.add_variable(variable, model.owners.get(variable, 0))
        self._lower(model.constraints)
        self._parametric = [c for c in model.constraints if any(a._parametric for a in c.args)]
        if not model.parameters:
            self.fixed.forms.clear()

    def update(self) -> None:
        """Take up the Parameters' current values."""
        self.volatile = Records()
        self._lower(self._parametric)

    def _lower(self, constraints: Iterable[Constraint]) -> None:
        model = self.model
        self.costs = []
        for player, cost in enumerate(model.costs):
            self._player = player if model.kind == "game" else -1
            self.costs.append(self._run(self._form(cost, TERM)))
        self._player = -1
        self.operator = [self._run(self._form(block, VALUE)) for _, block in model.operator]
        self._run(self._constraints(constraints))
        self._values.clear()

    def _run(self, task: Task) -> Any:
        """Drive a task and all that it asks for."""
        stack: list[tuple[Task, Hashable, dict[Hashable, Form]]] = [(task, None, {})]
        result: Any = None
        while stack:
            try:
                node, position = stack[-1][0].send(result)
            except StopIteration as stop:
                _, key, forms = stack.pop()
                result = forms[key] = stop.value
                continue
            if node._curvature == CONSTANT:
                result = evaluate(node, cache=self._values)
            elif isinstance(node, Variable):
                result = self.columns.variables[node].form
            else:
                if position == TERM and node._curvature == AFFINE:
                    position = INNER
                key, forms = (id(node), position, self._player), self._records(node).forms
                if (result := forms.get(key)) is None:
                    stack.append((self._atom(node, position, key), key, forms))
        return result

    def _records(self, node: Expression) -> Records:
        return self.volatile if node._parametric else self.fixed

    def _form(self, node: Expression, position: int) -> Task:
        return Form.of((yield node, position))

    # Atoms

    def _atom(self, atom: Any, position: int, key: Hashable) -> Task:
        if atom.size == 0:
            return Form.of(np.empty(0))
        if self._player >= 0 and position != VALUE:
            if position == TERM and self._curvature(atom) == CONSTANT:
                return Form.of(np.zeros(atom.size))  # it moves the player's cost, not their choice
            if self._curvature(atom) == CONSTANT:
                return (yield atom, VALUE)
        if isinstance(atom, Lifted):
            return (yield from self._lifted(atom, key))
        if isinstance(atom, Add):
            return (yield from self._sum(atom, position))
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
                self._check_later(atom, form)
            return atom.lower(args, self._applier(atom, key))
        if kernel := atom.smooth():
            return (yield from self._smooth(atom, kernel, max(position, INNER), key))
        if position == VALUE or self._ties_players(atom):
            return (yield from self._direct(atom, key))
        if position == TERM and atom.proximal():
            return (yield from self._penalty(atom, key))
        return (yield from self._epigraph(atom, key))

    def _sum(self, total: Add, position: int) -> Task:
        """A sum built up in a loop is one sum, not a chain of them."""
        forms, pending, uses = [], list(reversed(total.args)), self.model.uses
        while pending:
            term = pending.pop()
            whole = term.shape == total.shape
            if (
                type(term) is Add
                and whole
                and uses.get(id(term)) == 1
                and term._curvature != CONSTANT
            ):
                pending.extend(reversed(term.args))
            else:
                form = Form.of((yield term, position))
                forms.append(form if whole else form.broadcast(term.shape, total.shape))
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
            self._check_later(atom, form)
        return self._applier(atom, key)(kernel, form)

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
            self._check_later(atom, form)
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
            return bound, [*atom.epigraph(bound, stand_in.args), *stand_in.implied()]

        bound, constraints = self._once((key, "epigraph"), atom, expand, _listed)
        yield from self._constraints(constraints)
        if hasattr(atom, "verify"):
            operand = self._once((id(atom), "operand"), atom, atom.operand, lambda e: ([e], ()))
            self._check_later(atom, Form.of((yield operand, INNER)))
        return (yield bound, INNER)

    def _direct(self, atom: Atom, key: Hashable) -> Task:
        args = []
        for arg in atom.args:
            args.append((yield arg, VALUE))
        forms = [arg for arg in args if isinstance(arg, Form)]
        kernel: Smooth = Direct(atom, [None if isinstance(arg, Form) else arg for arg in args])
        family = atom.proximal() if len(args) == 1 and atom.operand() is atom.args[0] else None
        if family and isinstance(penalty := family(np.ones(atom.size)), Scalar):
            convex = atom.convexity([True], [atom.args[0]._sign]) & CONVEX
            kernel = DirectScalar(atom, penalty, 1.0 if convex else -1.0)
        return self._applier(atom, key)(kernel, Form.stack(forms))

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

    # Constraints

    def _constraints(self, constraints: Iterable[Constraint]) -> Task:
        for constraint in constraints:
            parametric = any([arg._parametric for arg in constraint.args])  # noqa: C419
            records = self.volatile if parametric else self.fixed
            if isinstance(constraint, Equality | Inequality):
                record = yield from self._comparison(constraint)
            else:
                record = yield from self._membership(constraint)
            if isinstance(record, Rows):
                records.rows[id(constraint)] = record
            else:
                records.blocks[id(constraint)] = record

    def _comparison(self, constraint: Equality | Inequality) -> Task:
        (left, right), shape = constraint.args, constraint.shape
        equal = isinstance(constraint, Equality)
        greater = Form.of((yield right, INNER)).broadcast(right.shape, shape)
        if not equal and right._curvature == CONSTANT and left.shape == shape and _is_norm(left):
            radii = greater.offset
            if ((radii >= 0) & (radii < np.inf)).all():
                return (yield from self._ball(constraint, left, radii))
        smaller = Form.of((yield left, INNER)).broadcast(left.shape, shape)
        if greater.columns.size == 0:
            form = smaller.shift(-greater.offset)
        else:
            form = Form.add([smaller, greater.scale(-1.0)])
        return Rows(constraint, form, 0.0 if equal else -np.inf, 0.0)

    def _ball(self, constraint: Constraint, norm: Any, radii: Array) -> Task:
        operand = self._once((id(norm), "operand"), norm, norm.operand, lambda e: ([e], ()))
        form, family = Form.of((yield operand, INNER)), norm.ball()
        if (ball := family(radii)).separable:
            limits = radii.repeat(family.width)
            return Rows(constraint, form, -limits, limits, ball)
        return Block(constraint, "ball", form, family, family.width, radii)

    def _membership(self, constraint: Any) -> Task:
        member = hasattr(constraint, "member")
        describe = constraint.member if member else constraint.conic
        described = self._once(
            (id(constraint), "cone"), constraint.args[0], describe, lambda d: ([d[0]], ())
        )
        form = Form.of((yield described[0], INNER))
        if member:
            return Block(constraint, "member", form, constraint.member()[1], described[1].width)
        _, cone, width = described
        if isinstance(cone, ZeroCone | NonnegativeCone):
            lower = 0.0 if isinstance(cone, ZeroCone) else -np.inf
            return Rows(constraint, form.scale(-1.0), lower, 0.0)
        return Block(constraint, "cone", form.scale(-1.0), cone, width)

    # Bookkeeping

    def _once(
        self,
        key: Hashable,
        origin: Expression,
        make: Callable[[], Any],
        parts: Callable[[Any], Any],
    ) -> Any:
        """Expand a node into other expressions, once, and give columns to their new variables."""
        if key not in self._expansions:
            made = self._expansions[key] = make()
            if made is not None:
                expressions, constraints = parts(made)
                if constraints or expressions[0] is not (origin.args or [None])[0]:
                    self._adopt([*expressions, *(a for c in constraints for a in c.args)], origin)
        return self._expansions[key]

    def _adopt(self, pending: list[Expression], origin: Expression) -> None:
        """New variables belong to the player who owns the first variable of their origin."""
        known, seen, owner = self.model.uses, set(), -1
        while pending:
            node = pending.pop()
            if id(node) in known or id(node) in seen:
                continue
            seen.add(id(node))
            pending.extend(node.args)
            if isinstance(node, Variable) and node not in self.columns.variables:
                if owner < 0:
                    owner = self._owners(origin)[0] if self.model.owners else 0
                self.columns.add_variable(node, owner)

    def _owners(self, node: Expression) -> list[int]:
        stored = self.columns.variables
        return [stored[v].owner for v in postorder([node]) if isinstance(v, Variable)] or [0]

    def _ties_players(self, atom: Atom) -> bool:
        return self._player >= 0 and any(owner != self._player for owner in self._owners(atom))

    def _curvature(self, node: Expression) -> int:
        """The curvature that decides on which side a node may be bounded."""
        if self._player >= 0:
            return self.model.curvatures[self._player].get(id(node), node._curvature)
        if node._curvature or not self.model.curvatures:
            return node._curvature
        return self.model.curvatures[self._owners(node)[0]].get(id(node), node._curvature)

    def _check_later(self, atom: Atom, form: Form) -> None:
        if not any(atom is checked for checked, _ in self.checks[-50:]):
            self.checks.append((atom, form))


def _listed(made: tuple[Expression, Sequence[Constraint]]) -> tuple[list[Expression], Any]:
    return [made[0]], made[1]


def _is_norm(node: Expression) -> bool:
    affine = node._curvature == CONVEX and all(a._curvature & AFFINE == AFFINE for a in node.args)
    return affine and node.size > 0 and isinstance(node, Atom) and node.ball() is not None
