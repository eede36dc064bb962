"""The Dataset that a verb returns: its variables, coded words, provenance, reports and files."""
