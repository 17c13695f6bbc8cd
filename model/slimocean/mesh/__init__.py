"""Triangular meshes: reading, making, checking, projecting, layering and sharing them out."""
