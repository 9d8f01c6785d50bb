"""Power sensors, analysers and detectors."""
