__version__ = "0.3.0"
# Of stored results. Raise it with any change of their layout, and keep reading the older ones.
FORMAT_VERSION = 1
