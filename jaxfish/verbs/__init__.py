"""The verbs, each in a folder of its own."""
