"""The paper's iteration as anyone would write it in NumPy: the yardstick for our overhead."""

import math
import time
from collections.abc import Callable

import numpy as np

Operator = Callable[[np.ndarray], np.ndarray]
Resolvent = Callable[[np.ndarray, float], np.ndarray]


def algorithm_1(
    F: Operator,
    resolvent: Resolvent,
    x: np.ndarray,
    tolerance: float,
    *,
    mu: float = 0.0,
    gamma0: float = 0.1,
    delta: float = 0.9,
    growth: float = 1 / 0.9,
    eta: float = 0.33,
    iterations: float = math.inf,
    deadline: float = math.inf,
) -> tuple[np.ndarray, int]:
    """Returns the last iterate and the number of iterations."""
    x_old, Fx = x, F(x)
    F_old, gamma_old, count = Fx, gamma0, 0
    while count < iterations and time.perf_counter() < deadline:
        gamma = min(gamma0, gamma_old * growth)
        while True:
            beta = gamma_old / gamma / (1 + 2 * mu * gamma_old / (1 - eta))
            alpha = eta * gamma * beta / gamma_old
            w = x + alpha * (x - x_old) - gamma * (Fx + beta * (Fx - F_old))
            x_new = resolvent(w, gamma)
            F_new, move = F(x_new), x_new - x
            change = np.linalg.norm(F_new - Fx - eta / gamma * move)
            if change <= 0.5 * (1 - eta) / gamma * np.linalg.norm(move):
                break
            gamma *= delta
        x_old, x, F_old, Fx, gamma_old, count = x, x_new, Fx, F_new, gamma, count + 1
        if np.linalg.norm((w - x) / gamma + Fx) <= tolerance:
            break
    return x, count


def algorithm_2(F: Operator, resolvent: Resolvent, z: np.ndarray, eps: float, limit: float) -> bool:
    """Returns whether it reached `eps` within the limit, in seconds."""
    rho, tau, deadline = 10.0, 0.09, time.perf_counter() + limit
    while time.perf_counter() < deadline:

        def perturbed(x: np.ndarray, z: np.ndarray = z, rho: float = rho) -> np.ndarray:
            return F(x) + (x - z) / rho

        last, (z, _) = z, algorithm_1(perturbed, resolvent, z, tau, mu=1 / rho, deadline=deadline)
        if np.linalg.norm(z - last) / rho + tau <= eps:
            return time.perf_counter() < deadline
        rho, tau = 9 * rho, 0.1 * tau
    return False
