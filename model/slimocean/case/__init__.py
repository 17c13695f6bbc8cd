"""The case file: its keys, their checks, and the reference page that they write."""
