"""The data of a fit and stored results are read by the same rules."""

import csv

import numpy as np
import pytest
from support import EASY

import jaxfish as jf
from jaxfish.tables.delimited import read_csv
from jaxfish.verbs.fit.series import read_series


@pytest.mark.parametrize(("separator", "mark", "expected"), [("\t", ".", 1020), (";", ",", 1.02)])
def test_a_grouped_number_means_the_same_in_both(separator, mark, expected, tmp_path):
    rows = [["year", "i"], ["1", "1,020"], ["2", f"2{mark}5"], ["3", "7"]]
    (data := tmp_path / "data.csv").write_text("\n".join(map(separator.join, rows)))
    assert read_series(data, "year", ["i"], [], []).observed[0, 0] == expected

    jf.save(jf.scan(EASY, {"c": [0.5, expected]}), path := tmp_path / "r.csv")
    header, *rows = csv.reader(path.read_text().splitlines())
    rows = [[x if x.startswith("{") else x.replace(".", mark) for x in row] for row in rows]
    for row in rows:
        row[header.index("c")] = "1,020" if row[0] == "1" else f"0{mark}5"
    with path.open("w", newline="") as file:
        csv.writer(file, delimiter=separator).writerows([header, *rows])
    assert jf.load_result(path).c.values.tolist() == [0.5, expected]


def test_infinity_is_read_only_where_it_is_asked_for(tmp_path):
    (path := tmp_path / "t.csv").write_text("a,b\n1,inf\n2,-inf\n3,\n4,0.5")
    table = read_csv(path, "a")
    np.testing.assert_array_equal(table.numbers(1, infinite=True), [np.inf, -np.inf, np.nan, 0.5])
    with pytest.raises(jf.JaxfishError, match="row 2: 'inf' in b is not a number"):
        table.numbers(1)


def test_a_very_long_field_is_kept_as_it_stands(tmp_path):
    text, limit = "two  spaces, " * 20_000, csv.field_size_limit()
    (path := tmp_path / "t.csv").write_text(f'a,b\n1,"{text}"')
    assert read_csv(path, "a").fields(1) == [text]
    assert csv.field_size_limit() == limit
