"""A simulated network analyser, and the emulators of real ones."""
