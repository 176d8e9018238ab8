"""Convex programs, saddle problems, variational inequalities and games."""
