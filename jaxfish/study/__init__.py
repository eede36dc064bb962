"""Studies: a model and a list of analyses in one file, run into a folder with a report."""
