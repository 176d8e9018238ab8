"""Table 1 of Lu and Mei: evaluations of F to a residual of 1e-4 on their quartic saddle problem.

python examples/benchmarks/paper_table.py              # three sizes, three seeds
python examples/benchmarks/paper_table.py --sizes 10 --seeds 1
"""

import argparse
import time
import warnings
from statistics import median
from typing import Any, NamedTuple

import numpy as np
from timing import heading, row

import conicmi as cm

METHODS = ("pde", "frbs", "mfbs", "agr")
PUBLISHED = {
    100: (1230, 3120, 3080, 2120),
    200: (2810, 8150, 12000, 7410),
    300: (22800, 62500, 88400, 42700),
    400: (76200, 178000, 384000, 124000),
    500: (59300, 168000, 595000, 165000),
    600: (60000, 170000, 428000, 171000),
    700: (69000, 154000, 471000, 137000),
    800: (46200, 85200, 404000, 85200),
    900: (54300, 93300, 517000, 82700),
    1000: (33200, 61300, 537000, 66700),
}


class Instance(NamedTuple):
    """min over x ≥ 0, max over ‖y‖ ≤ 1 of ‖Ax - b‖₄⁴ + y·Bx - ‖Cy - d‖₄⁴."""

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    b: np.ndarray
    d: np.ndarray

    def model(self) -> cm.SaddleProblem:
        A, B, C, b, d = self
        x, y = cm.Variable(A.shape[1]), cm.Variable(C.shape[1])
        payoff = cm.norm(A @ x - b, 4) ** 4 + y @ B @ x - cm.norm(C @ y - d, 4) ** 4
        return cm.SaddleProblem(payoff, [x], [y], [x >= 0, cm.norm(y) <= 1])

    def F(self, z: np.ndarray) -> np.ndarray:
        A, B, C, b, d = self
        x, y = z[: A.shape[1]], z[A.shape[1] :]
        r, s = A @ x - b, C @ y - d
        return np.concatenate([4 * (A.T @ (r * r * r)) + B.T @ y, 4 * (C.T @ (s * s * s)) - B @ x])

    def resolvent(self, z: np.ndarray, step: float) -> np.ndarray:
        x, y = z[: self.A.shape[1]], z[self.A.shape[1] :]
        return np.concatenate([np.maximum(x, 0), y / max(1.0, np.linalg.norm(y))])


def instance(n: int, seed: int) -> Instance:
    """An instance drawn as in the paper's section 5, with (n, m, l, q) = (n, n/10, 5n, n)."""
    rng = np.random.default_rng([n, seed])

    def low_rank(rows: int, columns: int) -> np.ndarray:
        rank = max(columns // 10, 1)
        U, V = rng.normal(0, 0.1, (rows, rank)), rng.normal(0, 0.1, (rank, columns))
        return (U * rng.random(rank)) @ V

    A, C = low_rank(5 * n, n), low_rank(n, n // 10)
    B = rng.normal(size=(n // 10, 5 * n)) @ A
    return Instance(A, B, C, rng.normal(size=5 * n), rng.normal(size=n))


def run(data: Instance, method: str, cap: int) -> tuple[float, float]:
    """Evaluations and seconds; inf evaluations if `cap` did not suffice."""
    began = time.perf_counter()
    result: Any
    if method == "auto":
        result = data.model()
        result.solve(eps=1e-4)
        count = result.solver_stats.evaluations
    else:
        start, over = np.zeros(sum(data.B.shape)), lambda state: state.evaluations >= cap
        result = cm.solve_inclusion(
            data.F, data.resolvent, start, eps=1e-4, method=method, max_iters=cap, callback=over
        )
        count = result.evaluations
    return count if result.status == "optimal" else np.inf, time.perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sizes", type=int, default=3, help="how many of the ten sizes")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--cap", type=int, default=300_000, help="evaluations for one run")
    args = parser.parse_args()
    warnings.simplefilter("ignore", cm.SolveWarning)

    def shown(count: float) -> str:
        return f"> {args.cap:,}" if np.isinf(count) else f"{count:,.0f}"

    heading("n", "seed", *METHODS, "auto", "pde seconds", "auto seconds")
    medians = {}
    for n in list(PUBLISHED)[: args.sizes]:
        counts = []
        for seed in range(args.seeds):
            runs = [run(instance(n, seed), method, args.cap) for method in (*METHODS, "auto")]
            counts.append([count for count, _ in runs])
            row(n, seed, *map(shown, counts[-1]), runs[0][1], runs[-1][1])
        medians[n] = [median(column) for column in zip(*counts, strict=True)]
    heading("n", *(f"{method}: median (published)" for method in METHODS), "auto")
    for n, ours in medians.items():
        pairs = [f"{shown(a)} ({b:,})" for a, b in zip(ours, PUBLISHED[n], strict=False)]
        row(n, *pairs, shown(ours[-1]))


if __name__ == "__main__":
    main()
