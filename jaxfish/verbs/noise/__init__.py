"""The verb `noise`."""
