"""Each element's gain and phase, and the array's wiring, from power readings."""
