"""The model of the array, its states and patterns, and the beams that it can make."""
