"""Jobs on a bench beyond one run: the check, calibration, campaigns, patterns and steering."""
