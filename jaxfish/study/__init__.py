"""Studies: a model and a list of commands in one file, run into a folder with a report."""
