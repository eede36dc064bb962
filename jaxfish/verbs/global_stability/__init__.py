"""Functions whose sign would show global stability, and the search for where it fails."""
