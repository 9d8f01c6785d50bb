"""One run: its control loop, its log and its online estimate."""
