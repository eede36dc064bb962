"""The command line: words in, one call of a verb, files and text out."""
