"""The pattern file: readings by angle, beam and frequency."""
