"""The exceptions and warnings that conicmi raises."""


class DCPError(Exception):
    """The composition rules cannot show that a model has the curvature it needs."""


class ParameterError(ValueError):
    """A Parameter has no value."""


class SolverError(Exception):
    """A solve cannot go on, because a function broke a promise that the method rests on."""


class NotMonotoneError(SolverError):
    """Two evaluations of the operator F contradict its monotonicity."""


class NotOfferedError(NotImplementedError, ValueError):
    """The model asks for something outside continuous, real, convex optimization."""


class SolveWarning(UserWarning):
    """A solve ended without a proof; the variables hold the best point found."""
