"""Runs a JAX function of one lane over many."""
