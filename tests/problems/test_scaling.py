"""The units of rows, variables and the objective change neither the status nor the answer."""

import numpy as np
import pytest

import conicmi as cm

N, M = 12, 8


def build(kind, seed, rows, columns, factor):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(M, N)) * (rng.random((M, N)) < 0.6)
    C, c, inside = rng.normal(size=(N + 4, N)), rng.normal(size=N), rng.random(N)
    b = A @ inside + np.where(np.arange(M) < 3, 0, rng.random(M))
    u = cm.Variable(N)
    x = cm.multiply(columns, u)
    residual = cm.multiply(rows[:M], A @ x - b)
    constraints = [residual[:3] == 0, residual[3:] <= 0, cm.multiply(rows[M:], x) >= 0]
    total = [rows[0] * cm.sum(x) <= rows[0] * N]
    cost, more = {
        "linear": (c @ x, total),
        "quadratic": (cm.sum_squares(C @ x - 1) + c @ x, []),
        "norms": (cm.norm(C @ x - 1) + cm.norm1(x - 0.5), []),
        "logistic": (cm.sum(cm.logistic(C @ x)) + cm.norm1(x), []),
        "entropy": (c @ x - cm.sum(cm.entr(x)), total),
        "ball": (c @ x, [rows[1] * cm.sum_squares(x - inside) <= rows[1]]),
        "infeasible": (c @ x, [rows[2] * (A[4] + A[5]) @ x >= rows[2] * (b[4] + b[5] + 0.1)]),
        "unbounded": (c @ x - cm.Variable(nonneg=True), total),
    }[kind]
    return cm.Problem(cm.Minimize(factor * cost), constraints + more), x


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("scaled", ["rows", "variables", "objective", "all"])
@pytest.mark.parametrize(
    "kind",
    ["linear", "quadratic", "norms", "logistic", "entropy", "ball", "infeasible", "unbounded"],
)
def test_units_do_not_matter(kind, scaled, seed):
    plain, x = build(kind, seed, np.ones(M + N), np.ones(N), 1.0)
    plain.solve()
    rng = np.random.default_rng(100 + seed)
    rows = 10 ** rng.uniform(-6, 6, M + N) if scaled in ("rows", "all") else np.ones(M + N)
    columns = 10 ** rng.uniform(-6, 6, N) if scaled in ("variables", "all") else np.ones(N)
    factor = [1e-6, 1e6, 1e-3, 1e3][seed % 4] if scaled in ("objective", "all") else 1.0
    problem, same_x = build(kind, seed, rows, columns, factor)
    problem.solve()
    expected = kind if kind in ("infeasible", "unbounded") else "optimal"
    assert problem.status == plain.status == expected
    assert problem.value / factor == pytest.approx(plain.value, rel=2e-5, abs=1e-6)
    if expected == "optimal":
        np.testing.assert_allclose(same_x.value, x.value, atol=2e-3)
