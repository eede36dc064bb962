"""Branches of f(u, p) = 0 in one parameter, and the bifurcations on them, for a batch of cells.

`diagram.py` is the way in. `periodic/` goes on to limit cycles, and `codim2/` to two parameters.
"""
