"""Jobs on a bench beyond one run: campaigns, calibration and the check."""
