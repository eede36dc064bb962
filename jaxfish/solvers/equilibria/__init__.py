"""Finding and classifying every equilibrium over a grid; `docs/methods.md` tells how.

Arrays here have their lanes last: a batch of states has the shape (states, lanes).
"""
