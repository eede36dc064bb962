"""A grid in tiles, each a result of its own, for stores and clusters."""
