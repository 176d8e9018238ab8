"""Random convex expression trees: value and duals against CVXPY with Clarabel."""

import os

import cvxpy as cp
import numpy as np
import pytest

import conicmi as cm
from tests.atoms.registry import build, solve

# Each rule makes a vector of four entries. a is affine, c convex, n convex and nonnegative,
# v concave, and p concave and positive near the origin.
RULES = {
    "c": [
        "{n}", "{n}", "-{v}", "{c} + {a}", "0.5 * {c} + {c}", "maximum({c}, {c})", "cummax({c})",
        "max({c}) + {a}", "log_sum_exp({c}) + {a}", "sum_largest({c}, 2) / 2 + {a}",
        "rel_entr(c, {p})", "rel_entr({a} + 2, {p})", "dotsort({c}, c) / 4 + {a}",
        "lambda_max(diag({a}) + Q / 9) + {a}",
    ],
    "n": [
        "abs({a})", "square({a})", "pos({c})", "neg({v})", "huber({n})", "logistic({c})",
        "exp({c} / 4)", "square({n} / 2)", "power({n} / 2, 3)", "power({n}, 1.5)", "inv_pos({p})",
        "kl_div({a} + 2, c)", "norm(vstack([{n}, {n}]), axis=0)", "norm({n}, 3) * c / 3",
        "norm({a}) ** 2 * c / 4", "norm_inf({n}) * c", "quad_over_lin({n}, min({p})) * c / 4",
        "quad_form({a}, Q) * c / 9", "tv({a}) * c", "std({a}) * c", "xexp({n} / 4)",
    ],
    "v": ["{p}", "-{c}", "log({p})", "entr({a} + 2)", "minimum({v}, {a})", "min({v}) + {a}"],
    "p": [
        "sqrt({p})", "log1p({p})", "geo_mean({p}) * c", "harmonic_mean({p}) * c",
        "power({p}, 0.25)", "minimum({p}, 1.5)", "{p} + {p}", "pnorm({p}, 0.5) * c / 9",
    ],
}  # fmt: skip
ENDS = {"a": "{}", "c": "{}", "v": "{}", "n": "abs({})", "p": "{} + 2"}


def tree(rng, kind, depth):
    if kind == "a" or depth == 0:
        affine = rng.choice(["x", "x[::-1]", "(A @ x + b)", "(b - 0.7 * x)", "(A.T @ x)"])
        return f"({ENDS[kind].format(affine)})"

    class Branches(dict):
        def __missing__(self, key):
            return tree(rng, key, depth - 1)

    return f"({str(rng.choice(RULES[kind])).format_map(Branches())})"


def model(library, seed):
    rng = np.random.default_rng(seed)
    x = library.Variable(4, name="x", value=np.zeros(4))
    names = {"x": x, "A": rng.normal(0, 0.5, (4, 4)), "b": rng.normal(0, 0.3, 4)}
    cost, upper, lower = (build(library, tree(rng, kind, 3), names) for kind in "ccv")
    limits = [
        library.sum(upper) <= upper.value.sum() + 0.3,
        library.sum(lower) >= lower.value.sum() - 0.3,
        library.sum(x) == 0,
    ]
    pull = library.sum_squares(x - rng.normal(0, 2, 4))
    return library.Problem(library.Minimize(library.sum(cost) + pull), limits)


@pytest.mark.parametrize("seed", range(200 if os.environ.get("CONICMI_EXHAUSTIVE") else 15))
def test_value_and_duals_agree_with_clarabel(seed):
    ours, theirs = model(cm, seed), model(cp, seed)
    assert solve(cm, ours) == pytest.approx(solve(cp, theirs), rel=2e-5, abs=2e-5)
    duals = [[float(limit.dual_value) for limit in one.constraints] for one in (ours, theirs)]
    if not np.allclose(*duals, rtol=3e-3, atol=3e-3):
        # At a kink the multipliers are not unique. Ours must then close the duality gap too.
        terms = [
            dual * limit.expr for dual, limit in zip(duals[0], theirs.constraints, strict=True)
        ]
        lagrangian = cp.Problem(cp.Minimize(theirs.objective.expr + sum(terms)))
        assert solve(cp, lagrangian) == pytest.approx(ours.value, rel=2e-6, abs=2e-6)
