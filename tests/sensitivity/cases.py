"""Small models with a Parameter in each place where one may stand.

A case takes a source of Parameters and returns a problem whose solution is unique and smooth.
"""

import autograd.numpy as anp
import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import conicmi as cm

CASES = {}


class Source:
    """Seeded data and Parameters."""

    def __init__(self, seed=0):
        self.rng = np.random.default_rng(seed)

    def data(self, *shape):
        return self.rng.normal(size=shape)

    def free(self, *shape):
        return cm.Parameter(shape, value=self.data(*shape))

    def positive(self, *shape, about=1.0):
        return cm.Parameter(shape, nonneg=True, value=about * self.rng.uniform(0.8, 1.2, shape))

    def definite(self, order, **attributes):
        root = self.data(order, order)
        value = root @ root.T / order + np.eye(order)
        return cm.Parameter((order, order), value=value, **(attributes or {"PSD": True}))

    def sparse(self, rows, columns, density):
        value = sp.random_array((rows, columns), density=density, format="csr", rng=self.rng)
        return cm.Parameter((rows, columns), value=value)

    def near(self, x, scale=1.0):
        return cm.sum_squares(x - scale * self.free(*x.shape))


def case(function):
    CASES[function.__name__] = function
    return function


def least(cost, *constraints):
    return cm.Problem(cm.Minimize(cost), list(constraints))


ELEMENTWISE = {
    "abs": cm.abs,
    "pos": cm.pos,
    "neg_log": lambda u: -cm.log(u),
    "neg_entropy": lambda u: -cm.entr(u),
    "neg_sqrt": lambda u: -cm.sqrt(u),
    "inv_pos": cm.inv_pos,
    "power": lambda u: cm.power(u, 1.5),
    "exp": cm.exp,
    "logistic": cm.logistic,
}
VECTOR = {
    **{name: lambda u, f=f: cm.sum(f(u)) for name, f in ELEMENTWISE.items()},
    "norm2": cm.norm2,
    "norm_inf": cm.norm_inf,
    "norm3": lambda u: cm.pnorm(u, 3),
    "max": cm.max,
    "sum_largest": lambda u: cm.sum_largest(u, 3),
    "tv": cm.tv,
    "log_sum_exp": cm.log_sum_exp,
    "geo_mean": lambda u: -cm.geo_mean(u),
    "own_prox": cm.proximable(
        np.linalg.norm, lambda v, t: v * max(0, 1 - t / (np.linalg.norm(v) or 1))
    ),
}
MATRIX = {
    "nuclear": cm.normNuc,
    "sigma_max": cm.sigma_max,
    "lambda_max": cm.lambda_max,
    "lambda_sum_largest": lambda U: cm.lambda_sum_largest(U, 2),
    "log_det": lambda U: -cm.log_det(U),
    "tr_inv": cm.tr_inv,
    "von_neumann": lambda U: -cm.von_neumann_entr(U),
}


def _penalties(name, function):
    def in_prox(s):
        x = cm.Variable(10)
        fit = s.near(x) + cm.square(cm.sum(x)) / 50
        return least(fit + s.positive() * function(s.positive() * x + 0.3 * s.free(10)))

    def in_dual_block(s):
        x = cm.Variable(10)
        return least(s.near(x) + s.positive() * function(0.3 * s.free(6, 10) @ x + s.positive(6)))

    CASES[f"{name}_in_prox"], CASES[f"{name}_in_dual_block"] = in_prox, in_dual_block


def _spectral(name, function):
    def in_prox(s):
        X = cm.Variable((4, 4), symmetric=name not in ("nuclear", "sigma_max"))
        return least(s.near(X) + s.positive(about=2) * function(X + 0.2 * s.definite(4)))

    def in_dual_block(s):
        X, B = cm.Variable((4, 4), symmetric=True), s.data(3, 4) / 2
        return least(s.near(X) + s.positive() * function(B @ X @ B.T + s.definite(3)))

    CASES[f"{name}_in_prox"], CASES[f"{name}_in_dual_block"] = in_prox, in_dual_block


class Monotone(cm.Cone):
    def project(self, point):
        from scipy.optimize import isotonic_regression

        return isotonic_regression(point).x


SETS = {
    "zero": lambda u, s: u[:2] == 0,
    "nonneg": lambda u, s: u >= 0,
    "soc": lambda u, s: cm.SOC(u[0], u[1:]),
    "socs": lambda u, s: cm.SOC(u[:2], cm.reshape(u[2:], (2, 2), "C"), axis=1),
    "exp": lambda u, s: cm.ExpCone(u[:2] + 1, u[2:4] + 1, u[4:]),
    "power": lambda u, s: cm.PowCone3D(u[:2], u[2:4], u[4:] + 1, [0.3, 0.6]),
    "power_nd": lambda u, s: cm.PowConeND(u[:3] + 1, u[3] + 4, np.array([0.2, 0.3, 0.5])),
    "psd": lambda u, s: u[np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])] >> 0,
    "own": lambda u, s: cm.InCone(u, Monotone()),
    "ball1": lambda u, s: cm.norm1(u) <= s.positive(),
    "ball2": lambda u, s: cm.norm2(u) <= s.positive(about=0.5),
    "ball_inf": lambda u, s: cm.norm_inf(u) <= s.positive(about=0.4),
    "ellipsoid": lambda u, s: cm.sum_squares(u) <= s.positive(about=0.5),
}


def _sets(name, constraint):
    def in_prox(s):
        x = cm.Variable(6)
        return least(s.near(x), constraint(s.positive() * x + 0.3 * s.free(6), s))

    def with_multipliers(s):
        x = cm.Variable(8)
        return least(s.near(x), constraint(s.free(6, 8) @ x + s.free(6), s))

    CASES[f"{name}_set_in_prox"], CASES[f"{name}_set_with_multipliers"] = in_prox, with_multipliers


for table, register in ((VECTOR, _penalties), (MATRIX, _spectral), (SETS, _sets)):
    for entry in table.items():
        register(*entry)


@case
def quadratic_program(s):
    x = cm.Variable(20)
    cost = cm.quad_form(x, s.definite(20)) + s.free(20) @ x
    return least(cost, s.free(12, 20) @ x <= s.free(12), x @ s.free(20, 2) == s.free(2))


@case
def linear_program(s):
    x = cm.Variable(8, nonneg=True)
    return least(s.positive(8) @ x, (s.positive(4, 8) + 0.3 * s.data(4, 8)) @ x >= s.positive(4))


@case
def semidefinite_program(s):
    X = cm.Variable((6, 6), PSD=True)
    return least(cm.trace(s.definite(6, symmetric=True) @ X), cm.diag(X) == s.positive(6))


@case
def large_semidefinite_projection(s):
    X = cm.Variable((26, 26), PSD=True)
    return least(s.near(X), cm.trace(X) == s.positive(about=20))


@case
def large_semidefinite_program(s):
    X = cm.Variable((26, 26), PSD=True)
    return least(cm.sum(cm.multiply(s.free(26, 26), X)), cm.diag(X) == s.positive(26))


@case
def large_matrix_inequality(s):
    x = cm.Variable(26)
    return least(s.positive(26) @ x, cm.diag(x) >> s.definite(26, symmetric=True))


@case
def semidefinite_block_with_uneven_curvature(s):
    X = cm.Variable((26, 26), PSD=True)
    return least(cm.sum_squares(cm.multiply(s.positive(26, 26), X - s.free(26, 26))), X[0, 0] == 1)


@case
def lasso(s):
    x = cm.Variable(40)
    return least(
        cm.sum_squares(s.free(30, 40) @ x - s.free(30)) + s.positive(40, about=4) @ cm.abs(x)
    )


@case
def matrix_products(s):
    X = cm.Variable((7, 6))
    fits = cm.sum_squares(s.free(9, 7) @ X - s.free(9, 6)) + cm.sum(cm.logistic(X @ s.free(6, 8)))
    return least(fits + cm.sum_squares(s.free(2, 3, 7) @ X))


@case
def sparse_data(s):
    x, A = cm.Variable(110), s.sparse(120, 110, 0.03)
    shifted = s.positive() * A.T @ s.free(120) + s.sparse(110, 110, 0.02).T @ x
    return least(cm.sum_squares((s.positive() * A) @ x - 1) + cm.sum_squares(x + 0.1 * shifted))


@case
def small_sparse_data(s):
    x = cm.Variable(4)
    return least(s.near(x) + cm.sum_squares(s.sparse(3, 4, 0.5) @ x - 1))


@case
def structured_parameters(s):
    x, index = cm.Variable(3), ([0, 1, 2], [1, 2, 2])
    D = cm.Parameter((3, 3), diag=True, value=np.diag([1.0, 2, 3]))
    S = cm.Parameter((3, 3), sparsity=index, value=sp.coo_array(([1.0, 2, 3], index)).toarray())
    return least(cm.sum_squares((D + S) @ x - 1) - cm.quad_form(x, -s.definite(3)))


@case
def bounds_of_variables(s):
    width = s.positive(about=0.4)
    upper = cm.Parameter(8, value=[np.inf, *s.rng.uniform(0.2, 0.4, 7)])
    x, y = (
        cm.Variable(8, bounds=[-2 * width, upper]),
        cm.Variable(5, nonneg=True, bounds=[s.free(5), None]),
    )
    return least(s.near(x) + s.near(y) + cm.square(cm.sum(x) - cm.sum(y)) / 50)


@case
def bounds_with_penalties(s):
    x, y = cm.Variable(12), cm.Variable(6)
    cost = s.near(x, 2) + s.positive() * cm.norm1(x - 0.1 * s.free(12))
    cost += s.near(y) - s.positive(6) @ cm.log(y + 0.1 * s.positive(6))
    return least(
        cost, x <= s.positive(12), s.positive(12) * 0.5 + x >= 0, y <= s.positive(6, about=0.7)
    )


@case
def simplex(s):
    x = cm.Variable(12)
    ones, floor = cm.Parameter(12, value=np.ones(12)), cm.Parameter(12, value=np.zeros(12))
    return least(s.near(x), ones @ x == s.positive(about=2), x >= floor)


@case
def two_sided_rows(s):
    x, A, b = cm.Variable(6), s.free(4, 6), s.free(4)
    return least(s.near(x), A @ x <= b, A @ x >= b)


@case
def identity_as_data(s):
    x = cm.Variable(5)
    A, B = (cm.Parameter((5, 5), value=np.eye(5)) for _ in range(2))
    y = cm.Variable(5)
    return least(s.near(x) + s.near(y) + cm.norm1(B @ y), A @ x >= 0)


@case
def functions_of_parameters(s):
    x, p, q, A = cm.Variable(4), s.positive(4), s.free(4), s.free(4, 4)
    target = (
        cm.log(p) * cm.norm2(q) + A @ q / cm.sum(p) + cm.cumsum(cm.sqrt(p)) + cm.maximum(q, p - 1)
    )
    target += cm.hstack([q[:2], cm.abs(q[2:])]) + cm.sum(cm.exp(A.T @ A / 9), axis=1) + A[1]
    return least(cm.sum_squares(cm.multiply(p, x) - target) + cm.exp(q[0]) * p[1] * cm.norm1(x / p))


@case
def options_of_atoms(s):
    x, k = cm.Variable(7), cm.Parameter(nonneg=True, value=2.4)
    cost = cm.sum(cm.huber(s.free(9, 7) @ x - 1, s.positive(about=0.5))) + cm.sum_largest(x, k)
    cost += cm.quad_over_lin(x, s.positive()) + cm.matrix_frac(x - 1, s.definite(7))
    return least(cost + cm.sum(cm.maximum(x, 0.2 * s.free(7))))


@case
def divergences(s):
    x = cm.Variable(5)
    cost = cm.sum(cm.kl_div(x, s.positive(5)) + cm.rel_entr(s.positive(5), x))
    return least(cost + s.free(5) @ x, cm.sum(x) == s.positive())


@case
def convolutions(s):
    x = cm.Variable(12)
    return least(cm.sum_squares(cm.convolve(s.free(4), x) - cm.convolve(s.free(8), s.free(8))))


@case
def nested_epigraphs(s):
    x = cm.Variable(5)
    worst = cm.max(cm.abs(s.free(4, 5) @ x - s.free(4)))
    limit = cm.norm2(cm.exp(s.positive() * x)) + s.positive() * cm.norm1(x) <= 2.6 * s.positive()
    return least(s.near(x) + cm.square(worst), limit)


@case
def written_in_a_loop(s):
    x, A, b = cm.Variable(4), s.free(9, 4), s.free(9)
    return least(sum(cm.logistic(A[k] @ x - b[k]) for k in range(9)) + cm.sum_squares(x))


@case
def matrix_free(s):
    x = cm.Variable(700)
    blur = cm.linear_map(
        aslinearoperator(sp.diags_array([1.0, 2, 1], offsets=[-1, 0, 1], shape=(700, 700)))
    )
    return least(cm.sum_squares(blur @ x - s.free(700)) + s.positive() * cm.sum_squares(x), x >= 0)


@case
def users_functions(s):
    x = cm.Variable(4)
    fit = cm.smooth(lambda u, A, c: anp.sum(anp.sqrt(c + (A @ u - 1) ** 2)), curvature="convex")
    each = cm.smooth(lambda u, a: anp.cosh(a * u), curvature="convex")
    warp = cm.smooth(lambda a: anp.sin(a), curvature="convex")
    cost = fit(x, s.free(6, 4), s.positive()) + cm.sum_squares(x - warp(s.free(4)))
    return least(cost, cm.sum(each(x, s.positive(4))) <= 4.1)


@case
def users_own_gradient(s):
    def gradient(u, c):
        return np.tanh(np.asarray(u) - c), None

    x = cm.Variable(3)
    f = cm.smooth(
        lambda u, c: np.log(np.cosh(np.array(u - c, float))).sum(),
        gradient=gradient,
        curvature="convex",
    )
    return least(f(x, s.free(3)) + cm.sum_squares(x))


@case
def matrix_game(s):
    x, y = cm.Variable(4, nonneg=True), cm.Variable(5, nonneg=True)
    limits = [cm.sum(x) == s.positive(), cm.sum(y) == 1]
    return cm.SaddleProblem(x @ (s.free(4, 5) @ y), [x], [y], limits)


@case
def curved_saddle(s):
    x, y = cm.Variable(15), cm.Variable(16)
    payoff = y @ (s.free(16, 15) @ x) / 4 + s.near(x) - s.near(y) - s.positive() * cm.norm1(y)
    payoff -= s.positive() * cm.norm2(s.free(3, 16) @ y - 3)
    limits = [s.free(3, 15) @ x <= -1, s.free(3, 16) @ y <= -1, s.positive() * y <= 0.7]
    return cm.SaddleProblem(payoff, [x], [y], [*limits, cm.sum(cm.exp(y)) <= s.positive(about=14)])


@case
def worst_case(s):
    x, u = cm.Variable(4), cm.LocalVariable(3)
    payoff = x @ (s.free(4) + 0.3 * s.free(4, 3) @ u)
    worst = cm.saddle_max(payoff, [cm.norm2(u) <= s.positive(), s.free(3) @ u <= 0.1])
    return least(s.near(x) + worst, cm.sum(x) == 1)


@case
def game(s):
    a, b = cm.Variable(15, nonneg=True), cm.Variable(15)
    first = s.near(a) + 0.1 * a @ (s.free(15, 15) @ b) + s.positive() * cm.norm2(a)
    second = s.near(b) + 0.2 * s.free() * (a @ b) + s.positive() * cm.norm1(b)
    second += 0.1 * cm.sum(cm.logistic(b + cm.multiply(s.free(15), a)))
    players = [cm.Player(cm.Minimize(first), [a]), cm.Player(cm.Minimize(second), [b])]
    return cm.NashProblem(players, [s.positive(15) @ (a + b) >= 8])


def _market(s, total_of):
    firms = [cm.Variable(3, nonneg=True) for _ in range(6)]
    total, level, slope = (
        total_of(firms),
        s.positive(3, about=9),
        cm.Parameter(nonneg=True, value=1),
    )
    costs = [cm.sum_squares(q) + q @ (s.positive(3) - level) + slope * (q @ total) for q in firms]
    players = [cm.Player(cm.Minimize(c), [q]) for c, q in zip(costs, firms, strict=True)]
    return cm.NashProblem(players, [cm.norm2(total) <= s.positive(about=5)])


@case
def market_with_a_shared_total(s):
    return _market(s, sum)


@case
def market_with_data_in_the_total(s):
    return _market(s, lambda firms: sum(firms) + s.free(3))


@case
def market_with_weights_in_the_total(s):
    return _market(s, lambda firms: sum(s.positive() * q for q in firms))


@case
def inequality_that_is_a_program(s):
    x = cm.Variable(160)
    M = cm.Parameter((160, 160), value=np.eye(160) + 0.01)
    operator = M @ x + s.positive() * cm.sum(x) + s.free(160)
    return cm.VariationalInequality(
        {x: operator}, [cm.norm2(s.data(130, 160) @ x) <= s.positive(about=40)]
    )


@case
def variational_inequality(s):
    x = cm.Variable(15)
    operator = (
        3 * x + 0.3 * s.free(15, 15) @ x + cm.multiply(s.positive(15), cm.exp(x)) + 3 * s.free(15)
    )
    limits = [x >= -s.positive(), s.free(2, 15) @ x == s.free(2)]
    return cm.VariationalInequality({x: operator}, limits, regularizer=s.positive() * cm.norm1(x))


@case
def inequality_with_nonsmooth_atoms(s):
    x, X = cm.Variable(4), cm.Variable((2, 2), symmetric=True)
    operator = x + cm.maximum(x, s.free(4)) + cm.pos(x - s.free(4)) + 0.1 * cm.norm2(x - s.free(4))
    return cm.VariationalInequality({x: operator, X: X - s.free(2, 2) + 0.1 * x[0]}, [X >> 0])


@case
def bounds_on_norms(s):
    x, t = cm.Variable((3, 2)), cm.Variable()
    rules = [
        s.positive() * cm.norm(x - s.free(3, 2), axis=1) + x @ s.free(2) / 4 <= t + s.free(3) / 9,
        cm.norm(x[0] - x[1] - 3) <= t,
    ]
    return cm.Problem(cm.Minimize(s.near(x, 3.0) + 8 * t + cm.square(t)), rules)


@case
def largest_of_norms(s):
    x = cm.Variable((1, 3))
    return cm.Problem(cm.Minimize(cm.max(cm.norm(x - s.free(5, 3), axis=1)) + s.near(x) / 9))
