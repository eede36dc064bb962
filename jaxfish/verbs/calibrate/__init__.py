"""Choosing controls: what is asked, how a choice is appraised, and the search for the best."""
