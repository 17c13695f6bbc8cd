"""Puts the equations in order as programs, and runs them through time."""
