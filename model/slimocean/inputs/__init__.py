"""Readers of what users write and providers ship: text, tables, formulas and gridded files."""
