"""Software radios as meters. All share one way from samples to a power."""
