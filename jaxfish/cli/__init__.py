"""The command line: it parses words, calls one function, prints, and sets the exit status."""
