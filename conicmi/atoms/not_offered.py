"""CVXPY's names for functions that conicmi lacks. Calling one says what to do instead."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NoReturn

from conicmi.errors import NotOfferedError

_GEOMETRIC = (
    "it belongs to geometric programs. Write the model in the logarithms of its variables, "
    "with log_sum_exp"
)
_QUASICONVEX = "it is not convex. To optimize a quasiconvex function, bisect on a Parameter"
_QUANTUM = (
    "it has no exact form in the cones that conicmi has. With a constant second matrix Y, the "
    "relative entropy is -von_neumann_entr(X) - trace(X @ logm(Y))"
)


def _refused(name: str, reason: str) -> Callable[..., NoReturn]:
    def atom(*args: Any, **options: Any) -> NoReturn:
        raise NotOfferedError(f"{name} is not offered: {reason}.")

    atom.__name__ = atom.__qualname__ = name
    atom.__doc__ = f"Not offered: {reason}."
    return atom


_NAMES = {
    "it is not convex. Maximize geo_mean or sum(log(x)) instead, or minimize inv_prod": (
        "prod", "cumprod",
    ),
    _GEOMETRIC: (
        "diff_pos", "eye_minus_inv", "gmatmul", "one_minus_pos", "pf_eigenvalue", "resolvent",
    ),
    _QUASICONVEX: (
        "ceil", "condition_number", "dist_ratio", "floor", "gen_lambda_max", "length", "sign",
    ),
    _QUANTUM: ("quantum_cond_entr", "quantum_rel_entr"),
    "state the inner maximization as the other player of a SaddleProblem": ("suppfunc",),
    "make the inner variables and constraints part of the outer problem": ("partial_optimize",),
}  # fmt: skip

REFUSED = {name: _refused(name, reason) for reason, names in _NAMES.items() for name in names}
globals().update(REFUSED)
__all__ = sorted(REFUSED)
