"""Particles on the host: where they are released, and their passage through a run."""
