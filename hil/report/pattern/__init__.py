"""The report of a pattern file: its figures and its page."""
