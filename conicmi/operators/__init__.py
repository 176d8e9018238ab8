"""Proxes, cones, smooth functions and linear maps on plain arrays."""
