"""Methods on a model over a grid. They know no verb, no option and no file.

`problem.py` holds a model as the methods see it. Arrays have their lanes last, so a batch of states
has the shape (states, lanes).
"""
