"""The catalogue of atoms."""

from conicmi.atoms import affine, elementwise, matrix, saddle, symbolic, user, vector
from conicmi.atoms.affine import *  # noqa: F403
from conicmi.atoms.elementwise import *  # noqa: F403
from conicmi.atoms.matrix import *  # noqa: F403
from conicmi.atoms.saddle import *  # noqa: F403
from conicmi.atoms.symbolic import *  # noqa: F403
from conicmi.atoms.user import *  # noqa: F403
from conicmi.atoms.vector import *  # noqa: F403
from conicmi.expressions.methods import late

__all__: list[str] = []
__all__ += affine.__all__
__all__ += elementwise.__all__
__all__ += matrix.__all__
__all__ += saddle.__all__
__all__ += symbolic.__all__
__all__ += user.__all__
__all__ += vector.__all__

late.update({name: globals()[name] for name in __all__})
