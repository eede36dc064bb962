"""Reading the pages of the manual, and writing those that come from the code."""
