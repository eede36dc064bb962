"""How a verb is declared, and how its options are read and checked.

Only `checks.py` and `axes.py` import NumPy or JAX, so `jaxfish --help` can read every declaration.
"""
