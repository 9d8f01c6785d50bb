"""Posteriors over channels, kept as particles."""
