"""The catalogue of atoms."""

from conicmi.atoms import affine
from conicmi.atoms.affine import *  # noqa: F403
from conicmi.expressions.methods import late

__all__ = []
__all__ += affine.__all__

late.update({name: globals()[name] for name in __all__})
