"""Model families, each at a usual size and with ten times the data.

A family takes the factor on its data (1 or 10) and returns a function that builds the model with
a given modelling module, so that making the data is not timed and building the model is.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

Builder = Callable[[Any], Any]
FAMILIES: dict[str, Callable[[int], Builder]] = {}


def family(make: Callable[[int], Builder]) -> Callable[[int], Builder]:
    FAMILIES[make.__name__] = make
    return make


def grown(factor: int, *sizes: int) -> list[int]:
    """Sizes whose product is `factor` times larger."""
    return [round(size * factor ** (1 / len(sizes))) for size in sizes]


def sparse_truth(rng: np.random.Generator, n: int, share: float) -> np.ndarray:
    return rng.normal(size=n) * (rng.random(n) < share)


def classification(rows: int, columns: int, per_row: int | None = None) -> tuple[Any, Any, float]:
    """Features, labels ±1, and a twentieth of the ℓ1 weight at which the fit is zero."""
    rng = np.random.default_rng(0)
    if per_row is None:
        A = rng.normal(size=(rows, columns))
        truth = sparse_truth(rng, columns, 0.1) / np.sqrt(0.03 * columns)
    else:
        # One entry in each of `per_row` equal bands of the columns, so that none repeats.
        band = columns // per_row
        indices = rng.integers(band, size=(rows, per_row), dtype=np.int32)
        indices += band * np.arange(per_row, dtype=np.int32)
        starts = per_row * np.arange(rows + 1, dtype=np.int32)
        parts = (rng.normal(size=rows * per_row), indices.ravel(), starts)
        A, truth = sp.csr_array(parts, shape=(rows, columns)), sparse_truth(rng, columns, 0.1)
    y = np.sign(A @ truth + rng.logistic(size=rows))
    return A, y, 0.05 * float(np.abs(A.T @ y).max()) / 2


def regression(rows: int, columns: int) -> tuple[np.ndarray, np.ndarray, float]:
    """Features, targets, and a tenth of the ℓ1 weight at which the fit is zero."""
    rng = np.random.default_rng(1)
    A = rng.normal(size=(rows, columns))
    b = A @ sparse_truth(rng, columns, 0.02) + rng.normal(size=rows)
    return A, b, 0.1 * float(np.abs(A.T @ b).max())


def logistic_model(A: Any, y: np.ndarray, weight: Any) -> Builder:
    def build(cp: Any) -> Any:
        w = cp.Variable(A.shape[1])
        loss = cp.sum(cp.logistic(-cp.multiply(y, A @ w)))
        return cp.Problem(cp.Minimize(loss + weight * cp.norm1(w)))

    return build


def lasso_model(A: np.ndarray, b: np.ndarray, weight: Any) -> Builder:
    def build(cp: Any) -> Any:
        x = cp.Variable(A.shape[1])
        return cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b) / 2 + weight * cp.norm1(x)))

    return build


@family
def logistic_dense(factor: int) -> Builder:
    return logistic_model(*classification(*grown(factor, 2000, 100)))


@family
def logistic_sparse(factor: int) -> Builder:
    return logistic_model(*classification(5000 * factor, 1000 * factor, 20))


@family
def lasso(factor: int) -> Builder:
    return lasso_model(*regression(*grown(factor, 300, 1000)))


@family
def maximum_entropy(factor: int) -> Builder:
    rng = np.random.default_rng(2)
    A = rng.normal(size=grown(factor, 100, 2000))
    b = A @ rng.dirichlet(np.ones(A.shape[1]))

    def build(cp: Any) -> Any:
        p = cp.Variable(A.shape[1])
        return cp.Problem(cp.Maximize(cp.sum(cp.entr(p))), [A @ p == b, cp.sum(p) == 1])

    return build


@family
def tv_signal(factor: int) -> Builder:
    rng, n = np.random.default_rng(3), 10_000 * factor
    noisy = np.cumsum(sparse_truth(rng, n, 0.005)) + 0.5 * rng.normal(size=n)

    def build(cp: Any) -> Any:
        x = cp.Variable(n)
        return cp.Problem(cp.Minimize(cp.sum_squares(x - noisy) / 2 + 3 * cp.tv(x)))

    return build


@family
def tv_image(factor: int) -> Builder:
    rng, shape = np.random.default_rng(4), grown(factor, 80, 80)
    rows, columns = np.indices(shape) / shape[0]
    clean = 0.6 * (np.hypot(rows - 0.4, columns - 0.4) < 0.25) + 0.3 * (columns > rows + 0.2)
    noisy = clean + 0.1 * rng.normal(size=shape)

    def build(cp: Any) -> Any:
        U = cp.Variable(noisy.shape)
        return cp.Problem(cp.Minimize(cp.sum_squares(U - noisy) / 2 + 0.1 * cp.tv(U)))

    return build


@family
def graphical_lasso(factor: int) -> Builder:
    rng, (n, _) = np.random.default_rng(5), grown(factor, 40, 40)
    precision = 1.5 * np.eye(n) - 0.6 * (np.eye(n, k=1) + np.eye(n, k=-1))
    samples = rng.normal(size=(5 * n, n)) @ np.linalg.inv(np.linalg.cholesky(precision))
    S = np.cov(samples, rowvar=False)

    def build(cp: Any) -> Any:
        X = cp.Variable((n, n), symmetric=True)
        fit = cp.log_det(X) - cp.sum(cp.multiply(S, X))
        return cp.Problem(cp.Maximize(fit - 0.08 * cp.sum(cp.abs(X))))

    return build


@family
def matrix_completion(factor: int) -> Builder:
    rng, (m, n) = np.random.default_rng(6), grown(factor, 60, 50)
    table = rng.normal(size=(m, 3)) @ rng.normal(size=(3, n))
    i, j = np.nonzero(rng.random((m, n)) < 0.4)
    seen = table[i, j] + 0.1 * rng.normal(size=i.size)

    def build(cp: Any) -> Any:
        X = cp.Variable((m, n))
        return cp.Problem(cp.Minimize(cp.sum_squares(X[i, j] - seen) / 2 + 2 * cp.normNuc(X)))

    return build


@family
def factor_portfolio(factor: int) -> Builder:
    rng, (n, k) = np.random.default_rng(7), grown(factor, 3000, 50)
    returns, loadings = rng.normal(0.05, 0.04, n), rng.normal(0, 0.3 / np.sqrt(k), (n, k))
    specific = rng.uniform(0.1, 0.4, n)

    def build(cp: Any) -> Any:
        w = cp.Variable(n, nonneg=True)
        risk = cp.sum_squares(loadings.T @ w) + cp.sum_squares(cp.multiply(specific, w))
        return cp.Problem(cp.Maximize(returns @ w - 5 * risk), [cp.sum(w) == 1])

    return build


@family
def entropic_transport(factor: int) -> Builder:
    rng, (m, n) = np.random.default_rng(8), grown(factor, 100, 100)
    source, target = rng.random((m, 1, 2)), rng.random((1, n, 2))
    cost = ((source - target) ** 2).sum(axis=2)
    a, b = rng.dirichlet(np.full(m, 5)), rng.dirichlet(np.full(n, 5))

    def build(cp: Any) -> Any:
        P = cp.Variable((m, n))
        objective = cp.Minimize(cp.sum(cp.multiply(cost, P)) - 0.05 * cp.sum(cp.entr(P)))
        return cp.Problem(objective, [cp.sum(P, axis=1) == a, cp.sum(P, axis=0) == b])

    return build


def control_model(factor: int, start: Any = None) -> Builder:
    rng, (n, m), steps = np.random.default_rng(9), grown(factor, 8, 3), 500
    A = np.eye(n) + 0.2 * rng.normal(size=(n, n)) / np.sqrt(n)
    A *= 0.99 / np.abs(np.linalg.eigvals(A)).max()
    B, first = rng.normal(size=(n, m)) / np.sqrt(n), 5 * rng.normal(size=n)

    def build(cp: Any) -> Any:
        x, u = cp.Variable((n, steps + 1)), cp.Variable((m, steps))
        cost, constraints = 0, [x[:, 0] == (first if start is None else start)]
        for t in range(steps):
            cost += cp.sum_squares(x[:, t + 1]) + 0.1 * cp.sum_squares(u[:, t])
            constraints += [x[:, t + 1] == A @ x[:, t] + B @ u[:, t], cp.norm(u[:, t], "inf") <= 1]
        return cp.Problem(cp.Minimize(cost), constraints)

    return build


@family
def predictive_control(factor: int) -> Builder:
    return control_model(factor)
