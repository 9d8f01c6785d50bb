"""Reports, their figures, and the live page."""
