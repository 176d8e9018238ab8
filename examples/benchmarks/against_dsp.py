"""Three saddle problems in conicmi and in DSP, timed from building the model to the answer.

DSP 0.4.2 needs CVXPY 1.7.5, so it runs in an environment of its own:

    python -m venv ../dsp-env
    ../dsp-env/bin/pip install dsp-cvxpy==0.4.2 cvxpy==1.7.5
    python examples/benchmarks/against_dsp.py --dsp-python ../dsp-env/bin/python

Each library runs this file as a subprocess, at its default options, and solves the small problems
once before the clock starts. A time is the least of up to three runs. Each library may take 6 GB.
"""

import argparse
import json
import operator
import resource
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from timing import agree, fastest, heading, isolated, row


class Language(NamedTuple):
    """CVXPY's names, and the few things that the two libraries spell differently."""

    cp: ModuleType
    inner: Callable  # of two affine expressions
    weighted: Callable  # convex losses and their nonnegative weights
    quad_form: Callable
    saddle: Callable  # payoff, minimizer's variables, maximizer's variables, constraints


def language(library: str) -> Language:
    if library == "conicmi":
        import conicmi as cm

        return Language(cm, operator.matmul, operator.matmul, cm.quad_form, cm.SaddleProblem)

    import cvxpy
    import dsp

    def saddle(payoff: Any, minimize: list, maximize: list, constraints: list) -> Any:
        return dsp.SaddlePointProblem(dsp.MinimizeMaximize(payoff), constraints, minimize, maximize)

    return Language(cvxpy, dsp.inner, dsp.saddle_inner, dsp.saddle_quad_form, saddle)


def matrix_game(rows: int, columns: int) -> Callable[[Language], Any]:
    """Mixed strategies for a dense random payoff."""
    C = np.random.default_rng(0).uniform(0, 1, (rows, columns))

    def build(lang: Language) -> Any:
        cp = lang.cp
        x, y = cp.Variable(rows, nonneg=True), cp.Variable(columns, nonneg=True)
        return lang.saddle(lang.inner(x, C @ y), [x], [y], [cp.sum(x) == 1, cp.sum(y) == 1])

    return build


def robust_portfolio(assets: int) -> Callable[[Language], Any]:
    """Long-only holdings against returns and a covariance in boxes around their estimates."""
    rng = np.random.default_rng(0)
    loadings = rng.normal([0.12, 0, 0], 0.06, (assets, 3))
    covariance = loadings @ loadings.T + np.diag(rng.uniform(0.05, 0.15, assets) ** 2)
    deviation = np.sqrt(np.diag(covariance))
    mean = 0.4 * deviation + rng.normal(0, 0.02, assets)

    def build(lang: Language) -> Any:
        cp = lang.cp
        x, mu = cp.Variable(assets, nonneg=True), cp.Variable(assets)
        Sigma = cp.Variable((assets, assets), PSD=True)
        constraints = [
            cp.sum(x) == 1,
            cp.abs(mu - mean) <= 0.1 * deviation,
            cp.abs(Sigma - covariance) <= 0.2 * np.outer(deviation, deviation),
        ]
        loss = 2 * lang.quad_form(x, Sigma) + lang.inner(-x, mu)
        return lang.saddle(loss, [x], [mu, Sigma], constraints)

    return build


def robust_regression(samples: int, features: int) -> Callable[[Language], Any]:
    """Squared errors under the worst weights in a χ² ball around the uniform ones."""
    rng = np.random.default_rng(0)
    A = rng.standard_normal((samples, features))
    b = A @ rng.standard_normal(features) + rng.standard_t(5, samples)

    def build(lang: Language) -> Any:
        cp = lang.cp
        x, w = cp.Variable(features), cp.Variable(samples, nonneg=True)
        constraints = [cp.sum(w) == 1, cp.norm(w - 1 / samples) <= samples**-0.5]
        return lang.saddle(lang.weighted(cp.square(A @ x - b), w), [x], [w], constraints)

    return build


MEMORY = 6 * 2**30
SIZES: dict[Callable, list[tuple[int, ...]]] = {
    matrix_game: [(50, 50), (500, 500)],
    robust_portfolio: [(10,), (100,)],
    robust_regression: [(100, 5), (5000, 50)],
}
CASES = [(model, size) for model, sizes in SIZES.items() for size in sizes]


def answer(build: Callable[[Language], Any], lang: Language) -> float:
    problem = build(lang)
    problem.solve()
    if not problem.status.startswith("optimal"):  # an inaccurate value shows in the comparison
        raise RuntimeError(f"the status is {problem.status}")
    return float(problem.value)


def measure(solve: Callable[[], float], limit: float) -> tuple[float, float] | str | None:
    """The seconds and the value, or how the solve failed, or None if it overran the limit."""

    def attempt() -> tuple[float, float] | str:
        try:
            return fastest(solve, repeats=3, budget=2.0)
        except MemoryError:
            return "out of memory"
        except Exception as error:
            return f"failed ({type(error).__name__})"

    start = time.perf_counter()
    result = isolated(attempt, limit)
    return "crashed" if result is None and time.perf_counter() - start < limit else result


def work(library: str, limit: float) -> None:
    """Print, as JSON, the seconds and the value for each case, or why there are none."""
    warnings.simplefilter("ignore")
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY, MEMORY))
    lang = language(library)
    for model, (small, _) in SIZES.items():
        answer(model(*small), lang)
    solves = [partial(answer, model(*size), lang) for model, size in CASES]
    print(json.dumps([measure(solve, limit) for solve in solves]))


def results(python: str, library: str, limit: float) -> list:
    command = [python, __file__, "--worker", library, "--limit", str(limit)]
    try:
        done = subprocess.run(command, capture_output=True, text=True, check=True)
    except OSError as error:
        sys.exit(f"error: cannot run {python}: {error.strerror}")
    except subprocess.CalledProcessError as error:
        sys.exit(f"{error.stderr}\nerror: {python} could not run {library}; see --help")
    return json.loads(done.stdout.splitlines()[-1])


def cells(ours: Any, theirs: Any, limit: float) -> list:
    """Both times, their ratio, our value, and its relative difference from DSP's."""
    times = [got[0] if isinstance(got, list) else got or f"> {limit:g}" for got in (ours, theirs)]
    if not isinstance(ours, list):
        return [*times, "", "", ""]
    if not isinstance(theirs, list):
        return [*times, "" if theirs else f"> {limit / ours[0]:.3g}", f"{ours[1]:.6g}", ""]
    values = [ours[1], theirs[1]]
    difference = f"{abs(values[0] - values[1]) / max(map(abs, values)):.0e}"
    verdict = difference if agree(values) else f"{difference}, **disagree**"
    return [*times, theirs[0] / ours[0], f"{ours[1]:.6g}", verdict]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    side = parser.add_mutually_exclusive_group(required=True)
    side.add_argument("--dsp-python", metavar="PATH", help="the Python that has DSP")
    side.add_argument("--worker", choices=["conicmi", "dsp"], help="time one library alone")
    parser.add_argument("--limit", type=float, default=20, help="seconds for one problem")
    args = parser.parse_args()
    if args.worker:
        work(args.worker, args.limit)
        return

    theirs = results(args.dsp_python, "dsp", args.limit)
    ours = results(sys.executable, "conicmi", args.limit)
    heading("model", "size", "conicmi (s)", "DSP (s)", "times faster", "value", "difference")
    for (model, size), our, their in zip(CASES, ours, theirs, strict=True):
        name = model.__name__.replace("_", " ")
        row(name, "×".join(map(str, size)), *cells(our, their, args.limit))


if __name__ == "__main__":
    main()
