"""Users' own functions, penalties and linear maps, and claims about their expressions."""

from conicmi.atoms.user.assumed import assume_concave, assume_convex
from conicmi.atoms.user.cones import verify_cone as verify_cone
from conicmi.atoms.user.differentiable import smooth
from conicmi.atoms.user.maps import linear_map
from conicmi.atoms.user.penalties import proximable

__all__ = ["assume_concave", "assume_convex", "linear_map", "proximable", "smooth"]
