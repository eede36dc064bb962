"""The one reader of tables as people save them. It serves the data of a fit and stored results.

`columns.py` is the way in for data, and takes it through these stages:

1. `cells.py` gives sheets of cells, from `delimited.py`, `workbooks.py` or a DataFrame.
2. `blocks.py` finds the rows of the table under a header, with `aligned.py` for blanks in text.
3. `layouts.py` finds the headers, and tells columns from long and wide layouts.
4. `times.py` reads years, dates and seasons, and `decimal_marks.py` reads numbers.
"""
