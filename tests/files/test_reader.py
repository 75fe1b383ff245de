import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import smsr
from smsr import DataError, limits
from tests.support import bundled, fit, shared_path

CLEAN = bundled("plaice").eval("ssb = ssb + 0.5")
SPELLINGS = {
    "plain": str,
    "thousands": lambda x: f"{x:,}",
    "spaces": lambda x: f"{x:,}".replace(",", "\u00a0"),
    "decimal comma": lambda x: str(x).replace(".", ","),
    "continental": lambda x: f"{x:,}".translate(str.maketrans(",.", ".,")),
    "scientific": lambda x: f"{x:.8E}",
}
TITLES = [
    [],
    ["North Sea plaice"],
    ["Table 8.2, plaice; 1957 to 2007", ""],
    ["# année: 2009", "# it's \"final"],
]
FOOTS = [[], ["", "Source: ICES, 2009"], ["* provisional"]]


def read(content, **options):
    return smsr.read_data(
        io.BytesIO(content.encode() if isinstance(content, str) else content), **options
    )


def workbook(sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


@settings(max_examples=250)
@given(
    st.sampled_from([",", ";", "\t", "|", "  "]),
    st.sampled_from(list(SPELLINGS)),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(TITLES),
    st.sampled_from(FOOTS),
    st.booleans(),
    st.booleans(),
)
def test_resavings_read_as_the_clean_file(
    sep, spelling, encoding, newline, title, foot, units, padded
):
    rows = [["year", "ssb", "rec"], *[["(y)", "(t)", "(1000s)"]] * units]
    rows += [
        [str(year), *map(SPELLINGS[spelling], rest)]
        for year, *rest in CLEAN.itertuples(index=False)
    ]
    lines = [
        sep.join([""] * padded + [f'"{x}"' if sep in x else x for x in row] + [""] * padded)
        for row in rows
    ]
    text = newline.join([*title, *lines[:9], "", *lines[9:], *foot])
    pd.testing.assert_frame_equal(read(text.encode(encoding)), CLEAN)


def test_workbook_with_a_readme_titles_and_numbers_as_text():
    body = [[None, year, f"{ssb:,}", rec] for year, ssb, rec in CLEAN.itertuples(index=False)]
    data = [
        ["Plaice"],
        [],
        [None, " year ", "ssb", "rec"],
        *body,
        [None, "Total", 1, 2],
        ["Note: made up"],
    ]
    content = workbook({"ReadMe": [["field", "value"], ["version", 2]], "Data": data})
    pd.testing.assert_frame_equal(read(content), CLEAN)
    twice = workbook({"cod": data, "plaice": data})
    with pytest.raises(DataError, match="Several sheets.*sheet="):
        read(twice)
    assert read(twice, sheet=1).attrs["sheet"] == "plaice"


@pytest.mark.parametrize(
    ("text", "message", "options", "expected"),
    [
        (
            "y;x\n1;1,234\n2;5,678",
            "could be 1234 or 1.234.*decimal=",
            {"decimal": ","},
            [1.234, 5.678],
        ),
        ("y\tx\n1\t1,234\n2\t5,678", "decimal=", {"thousands": ","}, [1234, 5678]),
        ("y;x\n1;1.234\n2;5.678", "decimal=", {"decimal": "."}, [1.234, 5.678]),
        (
            "y\tx\tz\n1\t1.250\t4,5\n2\t1.315\t4\n3\t1.400\t7",
            "Only cells such as '4,5'",
            {"decimal": ","},
            [1250, 1315, 1400],
        ),
        (
            "y\tx\n1\t980\n2\t1.204\n3\t2.310\n4\t1.100",
            "decimal=",
            {"thousands": "."},
            [980, 1204, 2310, 1100],
        ),
        ("1,4\n2,5", "No header.*names=", {"names": ["y", "x"]}, [4, 5]),
        ("y,x\n2001,4\n2002,5\n,9", "may be a total.*nrows=2", {"nrows": 2}, [4, 5]),
        ("y,x\n1,4\n2,5\n\nHaddock\ny,x\n1,6\n2,7", "another one.*nrows=2", {"header": 5}, [6, 7]),
        ("p,q\ny,x\n1,4\n2,5", "header=0.*header=1", {"header": 1}, [4, 5]),
    ],
)
def test_ambiguity_names_the_argument_that_settles_it(text, message, options, expected):
    with pytest.raises(DataError, match=message):
        read(text)
    assert_allclose(read(text, **options)["x"], expected)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("y,x\n1,NA\n2,-\n3,#N/A\n4,\n5,\u22122", [np.nan] * 4 + [-2]),
        ("Missing values are -99.9\ny,x\n1,-99.9\n2,3", [np.nan, 3]),
        ("sep=;\ny;x\n1;2,5\n2;3*", [2.5, 3]),
        ("   y     x    z\n2001   1.5    7\n2002          8\n2003   2.5    9", [1.5, np.nan, 2.5]),
        ("y\t\tx\n1\t\t4\n22222222\t5", [4, 5]),
        ('"y" "x"\n"1" 2001 4\n"2" 2002 5', [4, 5]),
        ("# y x\n2001 4\n2002 5", [4, 5]),
        ("x\n4\n5", [4, 5]),
        ("y,x,z\n-,t,1000\n2001,4,1\n2002,5,1", [4, 5]),
        ("y,x\n2001,4\n2002,5\n\n1,provisional", [4, 5]),
        ("stock,y,x\nTotal,2001,4\nNorth,2001,5", [4, 5]),
        ("y,x,remark\n2001,4,\n2002,5,see note 3", [4, 5]),
    ],
)
def test_small_layouts(text, expected):
    assert_allclose(read(text)["x"], expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("year,ssb\n1957,274,205\n1958,288,540", "more cells than the header"),
        ("y x z\n1 2 3\n22 3\n3 4 5", "which are missing"),
        ("y,x\n2001,4\n2002,5\nGeomean,6", "may be a total"),
        (b"\x1f\x8bbroken", "compressed file"),
        ('y,x\n1,"4\n2,5\n3,6\n4,7\n5,8\n6,9', "never closed"),
        ("", "No table"),
        (b"\xd0\xcf\x11\xe0old", "xls"),
        (b"PK\x03\x04broken", "not a readable xlsx"),
        (workbook({"a": [["y", "x", "z"], [1, 2, "=A2*2"]]}), "formulas with no saved values"),
    ],
    ids=range(9),
)
def test_damage_is_reported(content, message):
    with pytest.raises(DataError, match=message):
        read(content)


def test_an_undeclared_code_is_pointed_out():
    text = "y,x\n1,0.3\n2,-99.9\n3,-0.4"
    with pytest.warns(UserWarning, match=r"na_values=\[-99.9\]"):
        read(text)
    assert read(text, na_values=[-99.9]).x.isna().sum() == 1


def test_a_file_that_was_cut_off_is_pointed_out():
    with pytest.warns(UserWarning, match="cut off"):
        read("y,x,z\n2001,4500,7\n2002,46")


def test_other_code_pages():
    with pytest.warns(UserWarning, match="encoding="):
        frame = read("Год;Нерестовый запас;Пополнение\n2001;4;5".encode("cp1251"))
    assert frame.columns[0] == "Год"


def test_limits(monkeypatch):
    bomb = io.BytesIO()
    with zipfile.ZipFile(bomb, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", " " * 20_000)
    for name, value, content in (
        ("UNPACKED_BYTES", 10_000, bomb.getvalue()),
        ("ROWS", 20, CLEAN.to_csv()),
        ("FILE_BYTES", 100, CLEAN.to_csv()),
    ):
        monkeypatch.setattr(limits, name, value)
        with pytest.raises(DataError, match=f"limit of {value:,}"):
            read(content)


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=1000)
@given(
    st.one_of(
        st.binary(max_size=60),
        st.lists(
            st.sampled_from(
                [
                    "1",
                    "2001",
                    "2.5",
                    "1,234",
                    "x",
                    "year",
                    "NA",
                    ",",
                    ";",
                    "\t",
                    " ",
                    "\n",
                    "\n",
                    "\n",
                    '"',
                    "#",
                    "%",
                    "Total",
                    "-",
                ]
            ),
            max_size=30,
        ).map("".join),
    )
)
def test_any_file_reads_or_raises_our_own_error(content):
    try:
        frame = read(content)
    except DataError as error:
        assert len(str(error)) > 15
    else:
        assert len(frame) and frame.columns.is_unique


@pytest.mark.parametrize(
    ("name", "shape", "column", "first", "text_columns"),
    [
        ("Goodnews_Sockeye_Brood_Table.csv", (42, 23), "Escapement", 46441, 0),
        ("Kenai_Sockeye_BroodTable.xlsx", (58, 20), "Return", 960169, 0),
        ("anglerfish_data_Spict.xlsx", (39, 8), "Total_Catch", 19895, 0),
        ("baltic_SSB_F_semicolon.csv", (147, 8), "SSB", 169.906, 4),
        ("ices_sag_central_baltic_herring.csv", (45, 39), "SSB", 1683199, 10),
        ("north_sea_cod_SR.csv", (58, 3), "Spawners (kt)", 131.187, 0),
        ("squid_SPICT_WGCEPH20.txt", (23, 4), "Index", 1.485, 0),
    ],
)
def test_real_files(name, shape, column, first, text_columns):
    frame = smsr.read_data(shared_path(f"data/raw/{name}"))
    assert (frame.shape, frame[column][0], frame.select_dtypes(exclude="number").shape[1]) == (
        shape,
        first,
        text_columns,
    )


def test_real_files_fit():
    names = (
        "Goodnews_Sockeye_Brood_Table.csv",
        "Kenai_Sockeye_BroodTable.xlsx",
        "ices_sag_central_baltic_herring.csv",
    )
    goodnews, kenai, ices = (smsr.read_data(shared_path(f"data/raw/{name}")) for name in names)
    with pytest.raises(DataError, match="zero in years 2016, 2017.*unfinished.*subset="):
        smsr.srr("Return ~ ricker(Escapement)", goodnews, time="Brood Year")
    assert (
        fit(
            smsr.srr(
                "Return ~ ricker(Escapement)",
                goodnews,
                time="Brood Year",
                subset=goodnews["Return"] > 0,
            )
        ).nobs
        == 35
    )
    assert fit(smsr.srr("Return ~ ricker(Spawners)", kenai, time="Brood.Year", ar=1)).nobs == 51
    assert fit(smsr.srr("recruitment ~ bevholt(SSB)", ices, time="Year", lag=1)).nobs == 44
