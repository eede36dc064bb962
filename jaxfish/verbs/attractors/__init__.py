"""The verb `attractors`."""
