"""Measuring patterns: the plan, and the sweep that fills a pattern file."""
