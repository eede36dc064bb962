"""Branches of equilibria in one parameter, and the bifurcations on them, for a batch of cells."""
