"""Monte Carlo studies of loss against the number of looks."""
