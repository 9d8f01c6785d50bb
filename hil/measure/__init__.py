"""The one measuring loop, and a run: its steps, its log and its online estimate."""
