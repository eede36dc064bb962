"""What a model is, and reading one from a file."""
