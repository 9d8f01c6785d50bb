"""From a port's bytes to exchanges that end on time and stay in step."""
