"""The verb `curves`."""
