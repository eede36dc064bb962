"""What noise does to a model: exactly for its linearisation, and by sampling paths."""
