"""The verb `equilibria`."""
