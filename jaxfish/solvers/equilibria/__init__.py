"""Finding and classifying every root of f(u, p) = 0 over a grid of the parameters p.

`solve.py` is the way in, and `docs/methods/equilibria.md` describes the whole method.
"""
