"""Recognises a file by its format, and gives its cells as a table."""
