"""The verb `branches`."""
