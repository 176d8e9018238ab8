"""The catalogue of atoms."""
