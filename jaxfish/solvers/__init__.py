"""The verbs: a model and numerics, run through the batch layer."""
