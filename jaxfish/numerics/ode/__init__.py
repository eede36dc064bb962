"""Adaptive integration, with a step size and a method of its own in every lane."""
