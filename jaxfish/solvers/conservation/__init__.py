"""Conserved totals: finding them, and holding them at their initial values."""
