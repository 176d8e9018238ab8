"""What the library costs beyond the arithmetic: compiling, iterating, starting."""

import os
import subprocess
import sys
import tempfile
from argparse import Namespace
from functools import partial
from typing import Any

import by_hand
import families
import numpy as np
from scipy.special import expit
from speed_peers import answer
from timing import agree, fastest, heading, row

import conicmi as cm


def seconds_per_iteration(problem: cm.Problem, count: int) -> float:
    """Over the later half of `count` first-order iterations, with line search and checks."""

    def once() -> float:
        problem.solve(method="first_order", eps=1e-300, max_iters=count, warm_start=False)
        middle = next(record for record in problem.history if record.iteration >= count / 2)
        last = problem.history[-1]
        return (last.time - middle.time) / (last.iteration - middle.iteration)

    return min(once() for _ in range(3))


def iterations(args: Namespace) -> None:
    heading("one iteration of", "conicmi, µs", "against", "µs", "ratio")
    for name, (A, y, weight) in {
        "logistic regression, dense 20,000 × 2,000": families.classification(20_000, 2000),
        "logistic regression, sparse, 1e7 nonzeros": families.classification(200_000, 20_000, 50),
    }.items():
        # Soon after 80 iterations only rounding is left, on which line searches fail.
        ours = seconds_per_iteration(families.logistic_model(A, y, weight / 100)(cm), 70)
        x = np.ones(A.shape[1])
        bare, _ = fastest(lambda A=A, x=x: A.T @ (A @ x), repeats=20)
        row(name, 1e6 * ours, "its two products", 1e6 * bare, ours / bare)

    rng = np.random.default_rng(0)
    A = rng.normal(size=(50, 100)) * (rng.random((50, 100)) < 0.1)
    b, c = A @ rng.random(100), A.T @ rng.normal(size=50) + rng.random(100)
    x = cm.Variable(100, nonneg=True)
    ours = seconds_per_iteration(cm.Problem(cm.Minimize(c @ x), [A @ x == b]), 20_000)

    def F(z: np.ndarray) -> np.ndarray:
        return np.concatenate([c + A.T @ z[100:], b - A @ z[:100]])

    def resolvent(z: np.ndarray, step: float) -> np.ndarray:
        return np.concatenate([np.maximum(z[:100], 0), z[100:]])

    settings = {"eta": 0.0, "growth": 1.02, "delta": 0.8, "gamma0": 1.0, "iterations": 5000}
    plain = fastest(partial(by_hand.algorithm_1, F, resolvent, np.zeros(150), 0.0, **settings))[0]
    row(
        "an LP in 100 variables",
        1e6 * ours,
        "a NumPy loop",
        1e6 * plain / 5000,
        ours / plain * 5000,
    )


def against_a_loop_by_hand(args: Namespace) -> None:
    A, y, weight = families.classification(5000, 300)
    ours, value = fastest(partial(answer, families.logistic_model(A, y, weight), cm, eps=1e-6))

    def F(w: np.ndarray) -> np.ndarray:
        return A.T @ (-y * expit(-y * (A @ w)))

    def shrink(w: np.ndarray, step: float) -> np.ndarray:
        return np.sign(w) * np.maximum(np.abs(w) - weight * step, 0)

    settings = {"gamma0": 0.01, "delta": 0.8, "growth": 1.02}
    plain, (w, _) = fastest(
        partial(by_hand.algorithm_1, F, shrink, np.zeros(300), 1e-6, **settings)
    )
    assert agree([value, np.logaddexp(0, -y * (A @ w)).sum() + weight * np.abs(w).sum()])
    heading("ℓ1 logistic regression, 5000 × 300", "conicmi, s", "by hand, s", "ratio")
    row("built and solved to eps=1e-6", ours, plain, ours / plain)


def scalar_loop(args: Namespace) -> None:
    import cvxpy

    n, rng = 10_000, np.random.default_rng(0)
    a, b = rng.normal(size=n), rng.random(n)

    def looped(cp: Any) -> Any:
        x, cost, constraints = cp.Variable(n + 1), 0, []
        for i in range(n):
            cost += cp.square(x[i] - a[i])
            constraints.append(x[i] + x[i + 1] <= b[i])
        return cp.Problem(cp.Minimize(cost), constraints)

    x = cm.Variable(n + 1)
    twin = cm.Problem(cm.Minimize(cm.sum_squares(x[:-1] - a)), [x[:-1] + x[1:] <= b])
    ours, _ = fastest(lambda: looped(cm).compile(), budget=3)
    theirs, _ = fastest(lambda: looped(cvxpy).get_problem_data("CLARABEL"))
    heading("10,000 terms and constraints in a loop", "conicmi", "against", "", "ratio")
    row("build and compile, s", ours, "CVXPY", theirs, ours / theirs)
    ours, theirs = (1e6 * seconds_per_iteration(problem, 200) for problem in (looped(cm), twin))
    row("one iteration, µs", ours, "the vectorized model", theirs, ours / theirs)


def start_up(args: Namespace) -> None:
    code = (
        "import conicmi as cm; x = cm.Variable(3, nonneg=True)\n"
        "cm.Problem(cm.Minimize(cm.norm1(x - [1, -2, 3])), [x @ [1, 2, 3] <= 1]).solve()"
    )
    with tempfile.TemporaryDirectory() as empty:
        command = partial(subprocess.run, [sys.executable, "-c", code], check=True)
        seconds, _ = fastest(partial(command, env=os.environ | {"NUMBA_CACHE_DIR": empty}), 1)
    heading("a new process, with nothing compiled", "seconds")
    row("import and a first small solve", seconds)
