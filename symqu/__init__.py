"""Open quantum systems that start out correlated with their environment."""
