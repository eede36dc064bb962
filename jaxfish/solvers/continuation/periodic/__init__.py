"""Families of limit cycles in one parameter, with their bifurcations and their ends."""
