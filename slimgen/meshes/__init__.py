"""Mesh files, and the grids that they make."""
