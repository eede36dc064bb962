"""A page as a Jupyter notebook, with its prose and its Python but not its commands or pictures."""

import re

import nbformat
from nbformat import v4

_LEFT_OUT = re.compile(r"^```sh\n.*?^```\n+|^!\[[^\n]*\n+|^[^\n]*\.ipynb\)[^\n]*\n+", re.M | re.S)
_KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}


def notebook_of(page: str) -> str:
    # The other pages do not lie beside a notebook that was downloaded.
    text = re.sub(r"\[([^]]*)\]\(\S+\.md[^)]*\)", r"\1", _LEFT_OUT.sub("", page))
    pieces = re.split(r"^```python\n(.*?)^```\n", text, flags=re.M | re.S)
    cells = [
        (v4.new_code_cell if k % 2 else v4.new_markdown_cell)(piece.strip(), id=f"cell-{k}")
        for k, piece in enumerate(pieces)
    ]
    return nbformat.writes(v4.new_notebook(cells=cells, metadata={"kernelspec": _KERNEL})) + "\n"
