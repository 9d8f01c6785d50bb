"""Many units, or one unit on many dates, side by side."""
