"""What belongs to the whole process: locks, signals, exits, shutdown and recovery."""
