"""The graph: variables, parameters, shapes, signs, curvature and constraints."""
