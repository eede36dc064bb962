"""Catch data as people save it."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxfish as jf
from jaxfish.tables.decimal_marks import readings
from jaxfish.verbs.fit.series import read_series

CLEAN = "year,catch,cpue\n1990,1020,1.25\n1991,743.5,\n1992,800,0.975\n1993,0,1.5\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def read(tmp_path, *contents):
    paths = [tmp_path / f"{k}.csv" for k in range(len(contents))]
    for path, content in zip(paths, contents, strict=True):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_series(paths, "year", ["cpue"], ["catch"], ["cpue"])


def assert_clean(series):
    np.testing.assert_array_equal(series.times, [1990, 1991, 1992, 1993])
    np.testing.assert_array_equal(series.observed, [[1.25, np.nan, 0.975, 1.5]])
    np.testing.assert_array_equal(series.drives, [[1020, 743.5, 800, 0]])


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace("\n", "\r"),
        f"Captures de l\u2019\u00eele;;\n;;\n{EUROPEAN};;\n".encode("cp1252"),
        "sep=;\n" + EUROPEAN.replace("1020", "1.020"),
        EUROPEAN.replace("1020", "1\u00a0020"),
        CLEAN.replace("1020", '"1,020"'),
        EUROPEAN.replace(";", '","').replace("\n", '"\n"').replace("year", '"year')[:-1],
        'The "big survey, by year\n# year, catch, cpue, as they were sent\n\n' + CLEAN,
        "year, catch and effort\n" + CLEAN,
        "2024 assessment\n2024\n" + CLEAN,
        CLEAN.replace("cpue\n", "cpue\nyr,t,kg/h\n") + "Total,2563.5\nSource: the ministry, 2020\n",
        CLEAN.replace("1992", "# a poor year, 1991\n\n1992"),
        CLEAN.replace("743.5,", "743.5,NA"),
        CLEAN.replace("743.5,", "743.5"),
        CLEAN.replace("year,catch,cpue", " YEAR , Catch ,CPUE,"),
        "# " + CLEAN,
        '"An open quote\n' + CLEAN,
        "".join(f'"two\nlines",{line}\n' for line in CLEAN.splitlines()),
        CLEAN.replace("743.5,", "743.5,NA").replace(",", "   "),
        "".join(f",{line},note\n" for line in CLEAN.splitlines()),
        "".join(CLEAN.splitlines(True)[k] for k in (0, 4, 2, 1, 3)),
        CLEAN.replace("1990", "1989,,\n1990") + "1994,,\n",
    ],
)
def test_the_same_table(content, tmp_path):
    assert_clean(read(tmp_path, content))


def test_two_files_and_a_frame(tmp_path):
    catch = "year;catch\n1990;1020\n1991;743,5\n1992;800\n1993;0\n"
    assert_clean(read(tmp_path, catch, "Year,cpue\n1993,1.5\n1990,1.25\n1992,0.975\n"))
    (tmp_path / "clean.csv").write_text(CLEAN)
    frame = pd.read_csv(tmp_path / "clean.csv", index_col="year")
    assert_clean(read_series(frame, "year", ["cpue"], ["catch"], []))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("title\n" + CLEAN.replace("0.975", "0"), "row 5: cpue is 0 at 1992"),
        (CLEAN.replace("1992", "1991"), "row 4: year 1991 is repeated from row 3"),
        (CLEAN.replace("800", ""), "row 4: catch is blank at 1992"),
        (CLEAN.replace("800", "8OO"), "row 4: '8OO' in catch is not a number"),
        (CLEAN.replace("800", "inf"), "row 4: 'inf' in catch is not a number"),
        (CLEAN.replace("1992", ""), "row 4: it has data but no year"),
        (CLEAN.replace("1993", "1993*"), r"row 5: '1993\*' in year is not a number"),
        (CLEAN.replace("0.975", "0,975"), "row 4: it has more fields"),
        ("year;catch;cpue\n1;1.020;1\n2;743;2\n3;9;3\n", "row 2: '1.020' in catch could be"),
        (CLEAN.replace("year", "date"), "unknown time column 'year'"),
        (CLEAN.replace("cpue", "Cpue,CPUE"), "2 columns named"),
        (CLEAN.replace("1.5", ""), "cpue has 2 values"),
        (
            "year,catch,cpue\n" + "".join(f"{y},1,1\n" for y in (*range(8), 9)),
            "row 10: catch has no row",
        ),
        ("year,catch,cpue\n", "0 rows of data"),
        ("", "no header row"),
        pytest.param("year,catch,cpue\n" + "1,1,1\n" * 10_001, "needs 1 to 10,000", id="long"),
        (b"PK\3\4\0\0\0\0\0\0\0", "not a text file"),
    ],
)
def test_a_message_names_the_cause(content, message, tmp_path):
    with pytest.raises(jf.JaxfishError, match=message):
        read(tmp_path, content)


@settings(max_examples=200, derandomize=True)
@given(st.floats(-1e12, 1e12), st.sampled_from(["{!r}", "{:,.4f}", "{:.3E}"]))
def test_a_number_is_read_under_its_own_mark(value, style):
    text = style.format(value)
    exact = float(text.replace(",", ""))
    assert readings(text)["."] == exact
    assert readings(text.translate(str.maketrans(".,", ",.")))[","] == exact
