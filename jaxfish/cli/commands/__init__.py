"""One module for each command, with a function `run(arguments)`. `verb.py` serves all the verbs."""
