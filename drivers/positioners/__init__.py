"""Turntables of one or two axes: their tables, their drivers, and the rules of a safe move."""
