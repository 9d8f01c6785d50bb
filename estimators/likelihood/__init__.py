"""Maximum-likelihood fits of the covariance, and how they are scored."""
