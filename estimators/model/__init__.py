"""The array, the checked inputs of an estimate, and its result."""
