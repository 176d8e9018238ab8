"""Printing, walking and copying graphs, however deep."""

import copy
import pickle
import re

import numpy as np
import pytest

from conicmi import atoms, expressions
from conicmi.expressions import Maximize, Minimize, Parameter, Variable
from conicmi.expressions.facts import AFFINE, CONCAVE, CONSTANT, CONVEX, NONNEG, UNKNOWN
from conicmi.expressions.printing import brief
from conicmi.expressions.traversal import curvatures, evaluate, explain_curvature, rebuild

x, y, X = Variable(3, "x"), Variable(3, "y"), Variable((3, 3), "X")
p = Parameter(name="p")


@pytest.mark.parametrize(
    "text",
    [
        "x - y + 1",
        "x - (y + 1)",
        "-(x + y)",
        "2 * (x - 1.5)",
        "-2 * x - p * y / 3",
        "x / (2 * p)",
        "p * (-x)",
        "-(-x)",
        "X.T @ x",
        "(X + X).T @ (X @ y)",
        "(x + y)[1:]",
        "X[0, ::2][[1, 0]]",
        "X[..., None]",
        "x + [1, 2, 3] <= y",
        "X - 1 >> 0",
        "SOC(p, x)",
        "multiply(x + 1, y)",
        "sum(X, axis=0)",
        "mean(x)",
        "hstack([x, 1])",
        "trace(X @ X)",
        "diff(x, k=2)",
        "vec(X)",
        "reshape(X, (9, 1), 'C')",
        "kron(X, X)",
        "diag(x) == X",
    ],
)
def test_text_reads_as_it_was_written(text):
    assert str(eval(text, vars(atoms) | vars(expressions) | globals())) == text


def test_labels():
    cost = (x + y + 1).set_label("cost")
    constraint = (cost + 2 <= 3).set_label("cap")
    assert str(constraint) == "cap: x + y + 1 + 2 <= 3"
    assert constraint.format_labeled() == "cap: cost + 2 <= 3"


def test_latex_escapes_names():
    name = Variable(2, "a_b$%{")
    assert (2e-9 * name[0] <= np.inf)._repr_latex_() == (
        r"$2 \cdot 10^{-9} \cdot {\mathrm{a\_b\$\%\{}}_{0} \le \infty$"
    )
    assert Maximize(-(p + 1))._repr_latex_() == r"$\text{maximize} \quad -\left(p + 1\right)$"


def test_wide_and_doubling_graphs_print_briefly():
    doubled = x
    for _ in range(200):
        doubled = doubled + 2 * doubled
    for expression in (doubled, atoms.hstack([x] * 5000), sum(x[0] for _ in range(5000))):
        assert len(brief(expression)) <= 160 and len(str(expression)) < 20_000
        assert "…" in str(expression)


def test_a_very_deep_chain():
    z = chain = Variable(name="z", value=1.0)
    for _ in range(100_000):
        chain = -chain
    assert chain.value == 1 and chain.variables()[0] is z
    assert len(str(chain)) < 20_000
    assert curvatures([chain], [])[id(chain)] == CONSTANT
    for twin in (pickle.loads(pickle.dumps(chain)), copy.deepcopy(chain)):
        twin.variables()[0].value = 2
        assert (twin.value, z.value) == (2, 1)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda v: pickle.loads(pickle.dumps(v))])
def test_copies_keep_what_is_shared(clone):
    z = state = Variable(name="z", value=0.0)
    states = [state := 1.0 * state + 1 for _ in range(2000)]
    constraints = [state <= 5 for state in reversed(states)]
    objective, twins, twin, middle = clone((Minimize(state), constraints, z, states[1000]))
    assert objective.expr is twins[0].args[0] and middle is twins[-1001].args[0]
    assert {twin: 1}[objective.variables()[0]] == 1 and twin.id != z.id
    twin.value = 1
    assert objective.value == 2001


def test_a_pickle_grows_linearly():
    def size(steps):
        state = x
        return len(pickle.dumps([(state := 2 * state) <= 1 for _ in range(steps)]))

    assert size(1000) < 2.2 * size(500)


def test_curvature_in_some_variables():
    payoff = y @ atoms.square(x)
    assert payoff.curvature == "UNKNOWN" and not payoff.is_linear()
    assert curvatures([payoff], [y])[id(payoff)] == AFFINE
    assert curvatures([payoff], [x])[id(payoff)] == UNKNOWN
    assert curvatures([payoff], [x], {id(y): NONNEG})[id(payoff)] == CONVEX


def test_rebuild_and_evaluate():
    kept = 2 * y
    new = rebuild(atoms.mean(x) + kept, {id(x): atoms.square(X[0])})
    assert new.curvature == "CONVEX" and new.args[1] is kept
    assert [str(variable) for variable in new.variables()] == ["X", "y"]
    cache = {id(kept): np.ones(3)}
    assert evaluate(new, {id(X): np.full((3, 3), 2.0)}, cache).tolist() == [5, 5, 5]
    assert cache[id(new.args[0])] == 4


@pytest.mark.parametrize(
    ("build", "wanted", "words"),
    [
        (
            lambda: x[0] + atoms.log(x[1]),
            CONVEX,
            r"^log\(x\[1\]\) is concave where it must be convex",
        ),
        (lambda: 1 - atoms.exp(x[1]), CONVEX, r"^exp\(x\[1\]\) is convex .* decreases"),
        (lambda: atoms.abs(atoms.exp(x) - 1), CONVEX, r"argument exp\(x\) - 1 is convex.*monotone"),
        (lambda: p * atoms.exp(x), CONVEX, "nonneg=True"),
        (lambda: atoms.exp(1 + x @ y), CONVEX, "^x @ y is neither.*product"),
        (lambda: 1 / x, CONCAVE, "inv_pos"),
        (lambda: atoms.exp(x) + y, AFFINE, r"^exp\(x\) is convex where it must be affine"),
    ],
)
def test_the_smallest_offender_is_named(build, wanted, words):
    assert re.search(words, explain_curvature(build(), wanted))
