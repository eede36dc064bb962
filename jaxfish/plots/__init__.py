"""Pictures of results: a Dataset in, a Figure out."""
