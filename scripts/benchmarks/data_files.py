"""Reading the data of a fit, at a large size and at ten times that."""

import tempfile
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.timing import best_in_turn
from jaxfish.tables.columns import Reading, read_columns

SIZES = (1000, 10_000)
LAYOUTS: dict[str, Callable[[pd.DataFrame], str]] = {
    "columns": lambda frame: frame.to_csv(index=False),
    "long": lambda frame: frame.melt("year").to_csv(index=False),
    "wide": lambda frame: frame.set_index("year").T.to_csv(),
    "aligned": lambda frame: frame.to_string(index=False, na_rep=""),
}


def table(rows: int) -> pd.DataFrame:
    values = np.random.default_rng(0).uniform(0.1, 9, (2, rows)).round(4)
    values[0, ::7] = np.nan
    days = pd.date_range("1980", periods=rows).astype(str)
    return pd.DataFrame({"year": days, "cpue": values[0], "catch": values[1]})


def peak_bytes(read: Callable[[], object]) -> int:
    tracemalloc.start()
    read()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak


def run() -> None:
    print("\nData files     10,000 rows, s  times the time of 1,000  times the memory")
    for name, layout in LAYOUTS.items():
        with tempfile.TemporaryDirectory() as folder:
            reads = {}
            for rows in SIZES:
                (path := Path(folder, f"{rows}.txt")).write_text(layout(table(rows)))
                reads[path.stem] = partial(read_columns, path, "year", ["cpue", "catch"], Reading())
            small, large = best_in_turn(reads).values()
            least, most = map(peak_bytes, reads.values())
        print(f"  {name:12}{large:15.2f}{large / small:25.1f}{most / least:18.1f}")
