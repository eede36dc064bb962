"""Estimating parameters from time series."""
