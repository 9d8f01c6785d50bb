"""A simulated turntable, and the emulators of the controllers that turn it."""
