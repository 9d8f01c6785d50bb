"""Testing a bench before a run."""
