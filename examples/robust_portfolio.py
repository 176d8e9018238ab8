"""A robust portfolio: the best holdings against the worst returns and covariance near estimates.

python examples/robust_portfolio.py [--plot FILE]
"""

import argparse

import numpy as np

import conicmi as cm

RISK_AVERSION = 2.0
RETURN_ERROR = 0.1  # a mean return may be off by this many of its asset's standard deviations
CORRELATION_ERROR = 0.2


def estimates(assets: int = 12) -> tuple[np.ndarray, np.ndarray]:
    """Mean returns and their covariance, from a model with three factors."""
    rng = np.random.default_rng(0)
    loadings = rng.normal([0.12, 0, 0], 0.06, (assets, 3))
    covariance = loadings @ loadings.T + np.diag(rng.uniform(0.05, 0.15, assets) ** 2)
    return 0.4 * np.sqrt(np.diag(covariance)) + rng.normal(0, 0.02, assets), covariance


def nominal(mean: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Markowitz's holdings, which trust the estimates. Short positions are allowed."""
    x = cm.Variable(mean.size)
    utility = mean @ x - RISK_AVERSION * cm.quad_form(x, covariance)
    cm.Problem(cm.Maximize(utility), [cm.sum(x) == 1]).solve()
    return x.value


def market(mean: np.ndarray, covariance: np.ndarray) -> tuple[cm.Variable, cm.Variable, list]:
    """The true returns and covariance, and the constraints that keep them near the estimates."""
    mu, Sigma = cm.Variable(mean.size), cm.Variable(covariance.shape, PSD=True)
    deviation = np.sqrt(np.diag(covariance))
    plausible = [
        cm.abs(mu - mean) <= RETURN_ERROR * deviation,
        cm.abs(Sigma - covariance) <= CORRELATION_ERROR * np.outer(deviation, deviation),
    ]
    return mu, Sigma, plausible


def robust(mean: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """The holdings whose worst utility is greatest."""
    x = cm.Variable(mean.size)
    mu, Sigma, plausible = market(mean, covariance)
    utility = mu @ x - RISK_AVERSION * cm.quad_form(x, Sigma)
    constraints = [cm.sum(x) == 1, *plausible]
    cm.SaddleProblem(utility, minimize=[mu, Sigma], maximize=[x], constraints=constraints).solve()
    return x.value


def worst_utility(x: np.ndarray, mean: np.ndarray, covariance: np.ndarray) -> float:
    mu, Sigma, plausible = market(mean, covariance)
    return cm.Problem(cm.Minimize(mu @ x - RISK_AVERSION * (x @ Sigma @ x)), plausible).solve()


def plot(file: str, portfolios: dict[str, np.ndarray]) -> None:
    import matplotlib.pyplot as plt

    figure, ax = plt.subplots(figsize=(6, 2.8), layout="constrained")
    for shift, (name, x) in zip((-0.2, 0.2), portfolios.items(), strict=True):
        ax.bar(np.arange(x.size) + shift, x, 0.4, label=name)
    ax.axhline(0, color="0.4", linewidth=0.5)
    ax.set(xlabel="asset", ylabel="share of wealth", xticks=range(x.size))
    ax.legend()
    figure.savefig(file)


def main(argv: list[str] | None = None) -> dict[str, np.ndarray]:
    """Returns the nominal and the robust holdings."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--plot", metavar="FILE", help="draw both portfolios")
    args = parser.parse_args(argv)

    mean, covariance = estimates()
    portfolios = {"nominal": nominal(mean, covariance), "robust": robust(mean, covariance)}
    for name, x in portfolios.items():
        expected = mean @ x - RISK_AVERSION * x @ covariance @ x
        worst = worst_utility(x, mean, covariance)
        print(f"{name:>7}: utility {expected:.4f} as estimated, {worst:.4f} at worst")
        print("         holdings", *(f"{share:z.2f}" for share in x))
    if args.plot:
        plot(args.plot, portfolios)
    return portfolios


if __name__ == "__main__":
    main()
