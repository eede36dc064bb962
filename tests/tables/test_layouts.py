"""One table in every layout, format and spelling gives the same series, or says why it cannot."""

import datetime
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT

import jaxfish as jf
from jaxfish.tables import workbooks
from jaxfish.tables.columns import Reading
from jaxfish.verbs.fit.drives import Drive
from jaxfish.verbs.fit.series import read_series

SAVED, SAMPLES = ROOT / "tests/reference/as_saved", ROOT.parent / "shared/samples/data"
CONTROL, GAPS = (pd.read_csv(SAVED / f"{name}.csv") for name in ("control", "control_gaps"))
TEXT = CONTROL.to_csv(index=False)


def read(source, drive=None, **options):
    meanings = {"catch": drive or Drive()}
    return read_series(source, "year", ["cpue"], ["catch"], ["cpue"], Reading(**options), meanings)


def assert_is(series, table=CONTROL, doubt=None):
    """Dates may all be later by the same part of a year."""
    assert int(series.times[0]) == table.year.iloc[0]
    np.testing.assert_allclose(np.diff(series.times), 1, atol=0.004)
    np.testing.assert_array_equal(series.observed, [table.cpue])
    np.testing.assert_array_equal(series.drives, [table.catch])
    assert re.search(doubt, " ".join(series.doubts)) if doubt else not series.doubts


@pytest.fixture
def saved(tmp_path):
    def write(text, name="data.csv"):
        (path := tmp_path / name).write_text(text, encoding="utf-8")
        return path

    return write


@pytest.mark.parametrize(
    "pattern", ["date_*", "season_*", "long*", "wide*", "work*", "title*", "r_*", "*pasted*"]
)
def test_files_as_saved(pattern):
    paths = sorted(SAVED.glob(pattern))
    assert paths
    for path in paths:
        assert_is(read(path))


@pytest.mark.parametrize("pad", [str.rjust, str.ljust, str.center])
def test_blanks_in_aligned_text(pad, saved):
    assert_is(read(SAVED / "aligned_blank.txt"), GAPS)
    rows = [x.split(",") for x in GAPS.assign(survey=2798).to_csv(index=False).split()]
    assert_is(read(saved("\n".join("".join(pad(x, 9) for x in row) for row in rows))), GAPS)


def test_a_blank_that_no_alignment_places_is_said(saved):
    assert_is(read(saved(GAPS.assign(survey=5).to_csv(index=False, sep=" "))), GAPS)
    squeezed = re.sub(" +", " ", GAPS.assign(survey=5).to_csv(index=False, sep=" "))
    assert "row 5: it lacks a field" in read(saved(squeezed)).doubts[0]


@pytest.mark.parametrize(
    "frame",
    [
        CONTROL.set_index("year"),
        CONTROL.set_index("year").rename_axis(None),
        CONTROL.set_index("year").T,
        CONTROL.melt("year").assign(unit="t"),
        CONTROL.melt("year").set_index(["variable", "year"]),
        CONTROL.assign(year=pd.date_range("1990", periods=24, freq="YS", tz="UTC")),
        CONTROL.drop(columns="year").set_index(pd.period_range("1990", periods=24, freq="Y")),
        CONTROL.astype({"year": float}).astype(str),
        CONTROL.convert_dtypes()[::-1],
        pd.read_csv(SAVED / "r_years_as_names.csv"),
        pd.read_csv(SAVED / "wide.csv"),
        pd.read_csv(SAVED / "season_slash.csv"),
    ],
)
def test_data_frames(frame):
    assert_is(read(frame))


@pytest.mark.parametrize("suffix", ["xlsx", "ods", "xls"])
def test_workbooks(suffix, tmp_path):
    sheets = {
        "About": CONTROL[:0].rename(columns=str.title)[["Year"]],
        "Cod": CONTROL,
        "Ling": GAPS,
    }
    path = tmp_path / f"data.{suffix}"
    if suffix == "xls":
        book = xlwt.Workbook()
        for name, frame in sheets.items():
            sheet = book.add_sheet(name)
            for (i, j), value in np.ndenumerate(np.vstack([[frame.columns], frame.astype(object)])):
                sheet.write(i + 2, j + 1, None if pd.isna(value) else value)
        book.save(path)
    else:
        with pd.ExcelWriter(path) as writer:
            for name, frame in sheets.items():
                frame.to_excel(writer, sheet_name=name, startrow=2, startcol=1, index=False)
    with pytest.raises(jf.JaxfishError, match=r"sheet Cod, row 3 and .*sheet Ling.*--sheet"):
        read(path)
    assert_is(read(path, sheets=["cod"]))
    assert_is(read(path, sheets=["Ling"]), GAPS)


def test_the_limits_of_a_workbook(tmp_path, monkeypatch):
    book, path = openpyxl.Workbook(), tmp_path / "data.xlsx"
    for row in [list(CONTROL), *CONTROL.itertuples(index=False)]:
        book.active.append(list(row))
    book.active["D2"] = "=1/0"
    book.save(path)
    with pytest.warns(UserWarning, match="D2 has a formula but no value"):
        assert_is(read(path))
    book.active["XFD1048576"] = 1
    book.save(path)
    with pytest.raises(jf.JaxfishError, match="limit of 2,000,000 cells"):
        read(path)
    with zipfile.ZipFile(path, "w") as archive:
        row = '<table:table-row table:number-rows-repeated="999999">'
        cell = '<table:table-cell table:number-columns-repeated="999" office:value="1"/>'
        archive.writestr("content.xml", f"<table:table >{row}{cell}")
    with pytest.raises(jf.JaxfishError, match="limit of 2,000,000 cells"):
        read(path)
    monkeypatch.setattr(workbooks, "MAX_UNPACKED", 50)
    with pytest.raises(jf.JaxfishError, match="unpacks to more"):
        read(path)


STOCKS = pd.concat([CONTROL.assign(stock="Cod"), GAPS.assign(stock="Ling")])


@pytest.mark.parametrize(
    "text",
    [
        STOCKS.to_csv(index=False),
        STOCKS.melt(["stock", "year"]).to_csv(index=False),
        STOCKS.melt(["stock", "year"])
        .pivot(index=["stock", "variable"], columns="year")["value"]
        .to_csv(),
        f"Cod\n{TEXT}\nLing\n{GAPS.to_csv(index=False)}",
    ],
    ids=["columns", "long", "wide", "titles"],
)
def test_stacked_stocks(text, saved):
    with pytest.raises(jf.JaxfishError, match=r"1990 is repeated.*Cod, Ling.*--stock"):
        read(saved(text))
    assert_is(read(saved(text), stocks=["ling"]), GAPS)
    with pytest.raises(jf.JaxfishError, match="no row of the data belongs to the stock 'Hake'"):
        read(saved(text), stocks=["Hake"])


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        (f"NYRS\n24,\n\n{TEXT}\nBIOLOGY\n80, oldest age,\n0.036, mortality,", None),
        (TEXT + "Total,21370,\nMean 2009-2013,794,0.71\n2013 is provisional,,", None),
        (TEXT + f",{CONTROL.catch.sum()},", None),
        (TEXT + "Yhteens\u00e4,21000,", "row 26: 'Yhteens\u00e4' is no time"),
        (TEXT + "\nForecast,TAC,F\n2014,900,0.2", "row 28: another table"),
        (TEXT + "\nyear,effort\n1990,3\n1991,4", None),
        (TEXT.replace("\n2000,", "\n\nyear,catch,cpue\n2000,"), None),
        (TEXT.replace("\n2000,", "\nnew gear from here\n2000,"), None),
        (
            CONTROL[["year", "catch"]].to_csv(index=False)
            + "\n"
            + CONTROL[["year", "cpue"]].to_csv(index=False),
            None,
        ),
        (
            pd.concat(
                [
                    CONTROL[["year", "catch"]],
                    CONTROL[["year", "cpue"]][::-1].reset_index(drop=True),
                ],
                axis=1,
            ).to_csv(index=False),
            None,
        ),
        (CONTROL.to_string(), None),
        (
            CONTROL.rename(columns={"catch": "Catch"})
            .assign(**{"a remark": 1})
            .to_string(index=False, col_space=11),
            None,
        ),
        (CONTROL.set_index("year").T.add_prefix("X").to_csv(sep=" ", index_label=False), None),
        (re.sub(r"(?m)^(\d{4})", r"01/07/\1", TEXT), "day or its month first"),
    ],
    ids=lambda x: repr(x)[-24:],
)
def test_what_lies_round_the_table(text, doubt, saved):
    assert_is(read(saved(text)), doubt=doubt)


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ("2001-02 2002-03 2003-04", [2001, 2002, 2003]),
        ("2001-02 2001-03 2001-04", 2001 + np.array([31, 59, 90]) / 365),
        ("200102 200103 200104", 2001 + np.array([31, 59, 90]) / 365),
        ("199899 199900 200001", [1998, 1999, 2000]),
        ("98/99 99/00 2000\u20132001", [1998, 1999, 2000]),
        ("1990Q4 1991-Q1 Q2-1991", [1990.75, 1991, 1991.25]),
        ("2000-07-02 2001-01-01T12:00 2002/01/01", [2000.5, 2001 + 0.5 / 365, 2002]),
        ("1.M\u00e4rz.2001 Mar-1-2002 1-mars-03", np.array([2001, 2002, 2003]) + 59 / 365),
        ("12/31/2001 12/31/2002 1/1/2004", [2002 - 1 / 365, 2003 - 1 / 365, 2004]),
        ("01/01/2001 02/01/2001 03/01/2001 01/01/2002", "write dates as YYYY-MM-DD"),
        ("1990/91 1991/92 1992-03-01", "row 4: '1992-03-01' in t is unlike the others"),
        ("1990-01-01 1991-02-30 1992-01-01", "row 3: '1991-02-30' in t is not a number, a date"),
    ],
)
def test_times(fields, expected, saved):
    path = saved("t,i\n" + "".join(f"{field},1\n" for field in fields.split()))
    if isinstance(expected, str):
        with pytest.raises(jf.JaxfishError, match=expected):
            read_series(path, "t", ["i"], [], [])
    else:
        np.testing.assert_allclose(
            read_series(path, "t", ["i"], [], []).times, expected, rtol=1e-15
        )


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("code_minus_99.csv", "row 10: catch is -99 at 1998.*--missing=-99"),
        ("code_minus_9.csv", "catch is -9 at"),
        ("last_rows_marked.csv", "row 23: 'prov. 2011'"),
    ],
)
def test_a_doubt_is_named(name, message):
    with pytest.raises(jf.JaxfishError, match=message):
        read(SAVED / name)


def test_the_options_settle_doubts(saved):
    assert "catch is -1 at 1998" in read(SAVED / "code_minus_1.csv").doubts[0]
    with pytest.raises(jf.JaxfishError, match="catch is -1 at 1998, below its min"):
        read(SAVED / "code_minus_1.csv", Drive(lower=0))
    assert_is(read(GAPS.fillna(-99.0), missing=["-99"]), GAPS)
    doubt = read(SAVED / "thousands.tsv").doubts[0]
    assert re.search(r"row 2: '10,308' in cpue could be.*separator.*as 10.308.*--decimal", doubt)
    assert read(SAVED / "thousands.tsv", decimal=".").drives[0, 8] == 14_800
    assert (
        "--decimal"
        in read(saved((SAVED / "thousands.tsv").read_text().replace(",", "."))).doubts[0]
    )

    assert "catch has rows under a year apart" in read(SAVED / "quarterly.csv").doubts[0]
    for kind, factor in (("amount", 1), ("rate", 0.25)):
        series = read(SAVED / "quarterly.csv", Drive(kind))
        np.testing.assert_allclose(series.drives[0, ::4], factor * CONTROL.catch)
        assert not series.doubts

    own = read(CONTROL.assign(surveyed=CONTROL.year + 0.5), times={"cpue": "surveyed"})
    np.testing.assert_array_equal(own.observed[0, 1::2], CONTROL.cpue)


def test_what_is_left_out_is_listed(saved):
    text = TEXT + "Total,21370,\n\nStock,Ling,\n1990,5,1\n1991,6,2\n"
    listed = read(saved(text)).understood[0]["left_out"]
    assert sorted(listed) == ["another block from row 29", "row 26 as a total or a note"]
    long = CONTROL.assign(effort=3).melt("year")
    assert read(long).understood[0]["left_out"] == ["the series 'effort'"]


def test_a_signed_drive_is_no_code():
    anomaly = np.random.default_rng(0).normal(size=24).round(1)
    for values in (anomaly, np.sign(anomaly), np.append(abs(anomaly[1:]), -0.1)):
        assert_is(read(CONTROL.assign(catch=values)), CONTROL.assign(catch=values))


def test_a_long_table_with_two_columns_of_numbers():
    frame = CONTROL.melt("year", value_name="mean").assign(spread=np.arange(48.0))
    with pytest.raises(jf.JaxfishError, match="write cpue:mean or cpue:spread"):
        read(frame)
    assert_is(read_series(frame, "year", ["cpue:mean"], ["catch:mean"], []))


@pytest.mark.skipif(not SAMPLES.is_dir(), reason="the public data is not here")
def test_public_files_as_their_authors_saved_them():
    series = read_series(SAMPLES / "mqmf_westroughy.csv", "YEARS", ["cpue"], ["catch"], [])
    assert (*series.times[[0, -1]], np.isfinite(series.observed).sum()) == (1986, 2015, 18)
    fleets = read_series(SAMPLES / "spict_NA_SMA.txt", "time_start", ["2"], ["1"], [])
    assert "values in obs" in fleets.understood[0]["layout"]
    files, index = (
        sorted(SAMPLES.glob("spict_ebcod*")),
        "SSB (1000 to) from AEP incl. eastern areas",
    )
    with pytest.raises(jf.JaxfishError, match=r"TOT runs from 1991 .* needed from 1986"):
        read_series(files, "year", [index], ["TOT"], [])


TIMES = [
    str,
    "{}.0".format,
    lambda y: f"{y}/{(y + 1) % 100:02}",
    lambda y: f"{y}-{y + 1}",
    lambda y: f"{y}{(y + 1) % 100:02}",
    *(
        lambda y, form=form: datetime.date(y, 3, 15).strftime(form)
        for form in ("%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%Y%m%d", "%d-%b-%Y")
    ),
]


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(st.randoms(use_true_random=True))
def test_any_way_of_saving_gives_the_same_series(tmp_path_factory, random):
    choose = random.choice
    separator, time, case = choose(",;\t| "), choose(TIMES), choose([str, str.upper, str.title])
    mark, blank = "." if separator == "," else choose(".,"), choose(["", "NA", "n/a", "-"])
    time = str if time is TIMES[1] and mark == "," else time

    def number(value):
        return blank if np.isnan(value) else f"{value:g}".replace(".", mark)

    rows = [
        [time(year), number(catch), number(cpue)]
        for year, catch, cpue in GAPS.itertuples(index=False)
    ]
    rows, names = rows[:: choose([1, -1])], list(map(case, GAPS))
    rows = choose(
        [
            [names, *rows],
            [[*row[::-1], "x"] for row in [names, *rows]],
            [["", *names], *([str(k + 1), *row] for k, row in enumerate(rows))],
            [[names[0], "kind", "amount"], *([x[0], names[k], x[k]] for k in (1, 2) for x in rows)],
            list(zip(names, *rows, strict=True)),
        ]
    )
    quote = choose(["{}", '"{}"']) if separator != " " else "{:>13}"
    lines = [separator.join(map(quote.format, row)) for row in rows]
    lines.insert(random.randrange(1, len(lines)), choose(["", "# checked", separator * 2]))
    above = choose([[], ["\u00cele de R\u00e9 stock", ""], ["2014 assessment", "24 years"]])
    text = choose(["\n", "\r\n", "\r"]).join(
        [*above, *lines, *choose([[], ["", "Source: a survey"]])]
    )
    path = tmp_path_factory.getbasetemp() / "random.txt"
    path.write_bytes(text.encode(choose(["utf-8", "utf-8-sig", "utf-16", "cp1252"])))
    assert_is(read(path), GAPS)
