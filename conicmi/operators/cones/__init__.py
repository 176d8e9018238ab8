"""The built-in cones. Each projects a whole batch of rows at once."""

from conicmi.operators.cones.exponential import ExponentialCone
from conicmi.operators.cones.orthant import NonnegativeCone, ZeroCone
from conicmi.operators.cones.power import PowerCone, PowerConeND
from conicmi.operators.cones.psd import PSDCone
from conicmi.operators.cones.second_order import SecondOrderCone

__all__ = [
    "ExponentialCone",
    "NonnegativeCone",
    "PSDCone",
    "PowerCone",
    "PowerConeND",
    "SecondOrderCone",
    "ZeroCone",
]
