"""Models written in Python, which the benchmark loads as a user would."""
