"""A re-solve after a small change of a Parameter, against the first solve of the same model."""

import statistics
from argparse import Namespace
from collections.abc import Callable

import families
import numpy as np
from timing import agree, fastest, geometric_mean, heading, row

import conicmi as cm

Model = tuple[cm.Problem, cm.Parameter]
CHANGE, FIRST_SOLVES, RESOLVES = 1e-3, 4, 5


def lasso_weight(rng: np.random.Generator) -> Model:
    A, weight = rng.normal(size=(1000, 3000)), cm.Parameter(nonneg=True, value=150.0)
    b = A[:, :30].sum(axis=1) + rng.normal(size=1000)
    return families.lasso_model(A, b, weight)(cm), weight


def first_state(rng: np.random.Generator) -> Model:
    start = cm.Parameter(8, value=5 * rng.normal(size=8))
    return families.control_model(1, start)(cm), start


def risk_aversion(rng: np.random.Generator) -> Model:
    loadings, held = rng.normal(size=(30, 2000)) / 10, rng.dirichlet(np.ones(2000))
    w, aversion = cm.Variable(2000, nonneg=True), cm.Parameter(nonneg=True, value=5.0)
    risk = cm.sum_squares(loadings @ w) + 0.04 * cm.sum_squares(w)
    rules = [cm.sum(w) == 1, w <= 0.02, cm.norm1(w - held) <= 0.3]
    gain = rng.normal(0, 0.03, 2000) @ w
    return cm.Problem(cm.Maximize(gain - aversion * risk), rules), aversion


def risk_limit(rng: np.random.Generator) -> Model:
    w, limit = cm.Variable(200, nonneg=True), cm.Parameter(nonneg=True, value=0.1)
    rules = [cm.sum(w) == 1, cm.norm(rng.normal(size=(200, 200)) / 14 @ w) <= limit]
    return cm.Problem(cm.Maximize(rng.random(200) @ w), rules), limit


def decay_rate(rng: np.random.Generator) -> Model:
    plants = rng.normal(size=(15, 15)) / 4 - 1.7 * np.eye(15) + rng.normal(size=(4, 15, 15)) / 20
    P, rate = cm.Variable((15, 15), PSD=True), cm.Parameter(nonneg=True, value=0.3)
    rules = [A.T @ P + P @ A + rate * P + np.eye(15) << 0 for A in plants]
    return cm.Problem(cm.Minimize(cm.trace(P)), rules), rate


def margin_weight(rng: np.random.Generator) -> Model:
    X, w = rng.normal(size=(3000, 100)), cm.Variable(100)
    labels = np.sign(X.sum(axis=1) + 4 * rng.normal(size=3000))
    weight, hinges = cm.Parameter(nonneg=True, value=30.0), cm.pos(1 - cm.multiply(labels, X @ w))
    return cm.Problem(cm.Minimize(cm.sum(hinges) + weight * cm.sum_squares(w))), weight


def trend_weight(rng: np.random.Generator) -> Model:
    series = rng.normal(size=40).repeat(500).cumsum() / 50 + rng.normal(size=20_000)
    x, weight = cm.Variable(20_000), cm.Parameter(nonneg=True, value=100.0)
    cost = cm.sum_squares(x - series) + weight * cm.norm1(cm.diff(x, 2))
    return cm.Problem(cm.Minimize(cost)), weight


def shipping_demands(rng: np.random.Generator) -> Model:
    distances = ((rng.random((250, 1, 2)) - rng.random((250, 2))) ** 2).sum(axis=2)
    loads = cm.Variable((250, 250), nonneg=True)
    demands = cm.Parameter(250, value=240 * rng.dirichlet(np.full(250, 5.0)))
    rules = [cm.sum(loads, axis=1) <= 1, cm.sum(loads, axis=0) == demands]
    return cm.Problem(cm.Minimize(cm.sum(cm.multiply(distances, loads))), rules), demands


def storage_prices(rng: np.random.Generator) -> Model:
    daily = 50 + 20 * np.sin(np.arange(8760) * np.pi / 12)
    prices = cm.Parameter(8760, value=daily + rng.normal(0, 10, 8760))
    bought, sold = (cm.Variable(8760, bounds=[0, 1]) for _ in range(2))
    level = cm.Variable(8761, bounds=[0, 4])
    rules = [cm.diff(level) == 0.92 * bought - sold / 0.92, level[0] == 2]
    return cm.Problem(cm.Maximize(prices @ (sold - bought)), rules), prices


MODELS = (
    *(lasso_weight, first_state, risk_aversion, risk_limit, decay_rate),
    *(margin_weight, trend_weight, shipping_demands, storage_prices),
)


def resolving(args: Namespace) -> None:
    """Every entry of the Parameter changes by about 0.1%. The median re-solve counts."""
    heading("re-solve after a change of", "engine", "first solve, s", "re-solve, s", "ratio")
    ratios = [ratio for model in MODELS if (ratio := _ratio(model))]
    row("geometric mean after Newton steps", "", "", "", geometric_mean(ratios))


def _ratio(model: Callable[[np.random.Generator], Model]) -> float | None:
    """None if the first solve took no Newton steps."""
    copies = [model(np.random.default_rng(0)) for _ in range(FIRST_SOLVES)]
    first = min(_seconds(problem) for problem, _ in copies)
    problem, parameter = copies[0]
    stats, rng, times = problem.solver_stats, np.random.default_rng(1), []
    for _ in range(RESOLVES):
        parameter.value = parameter.value * (1 + CHANGE * rng.normal(size=parameter.shape))
        times.append(_seconds(problem))
    twin, its_parameter = model(np.random.default_rng(0))
    its_parameter.value = parameter.value
    assert agree([problem.value, twin.solve()])
    again = statistics.median(times)
    row(model.__name__.replace("_", " "), stats.engines[-1].name, first, again, again / first)
    return again / first if stats.newton_steps else None


def _seconds(problem: cm.Problem) -> float:
    return fastest(problem.solve, repeats=1)[0]
