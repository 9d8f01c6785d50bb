"""The report of patterns that were measured on a positioner: its figures and its page."""
