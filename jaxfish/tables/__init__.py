"""The one reader of tables as people save them. It serves the data of a fit and stored results."""
