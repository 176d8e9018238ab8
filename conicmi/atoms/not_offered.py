"""Stand-ins for the functions of CVXPY that conicmi lacks. Calling one says what to do instead."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NoReturn

from conicmi.errors import NotOfferedError

GEOMETRIC = (
    "it belongs to geometric programs. Write the model in the logarithms of its variables, "
    "with log_sum_exp"
)
QUASICONVEX = "it is not convex. To optimize a quasiconvex function, bisect on a Parameter"
PRODUCT = "it is not convex. Maximize geo_mean or sum(log(x)) instead, or minimize inv_prod"


@dataclass(frozen=True)
class NotOffered:
    """A function that raises NotOfferedError."""

    name: str
    reason: str

    def __call__(self, *args: Any, **options: Any) -> NoReturn:
        raise NotOfferedError(f"{self.name} is not offered: {self.reason}.")
