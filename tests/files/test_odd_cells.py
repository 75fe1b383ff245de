"""One odd cell, column or row costs no more than itself. The tables are made up."""

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import smsr
from tests.files.test_reader import read, workbook

YEARS = "year,ssb,rec\n2001,120,900\n2002,131,700\n2003,140,650\n2004,118,800\n"


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        (["4", '"4,5"', "7", "8"], "'4,5' in line 3 may be a list"),
        (["1.5", "2.5", '"4,5"', "8"], "'4,5' in line 4 has a decimal comma"),
        (["1.250", "1.315", "1.400", '"4,5"'], "'4,5' in line 5 may be a list"),
        (["6", "6b", "7", "8"], "'6b' in line 3 is no number"),
        (["<1", "2", "7", "8"], "'<1' in line 2"),
        (["5", "6", "7", "not sampled"], "'not sampled' in line 5"),
        (["5%", "6", "7", "8"], "'5%' in line 2 is a percentage"),
    ],
)
@pytest.mark.parametrize("place", range(4))
def test_an_odd_column_is_kept_as_text(cells, cause, place):
    rows = [["stock", "ssb", "rec"], *([f"S{k}", f"1.{k}50", str(5 + k * k)] for k in range(4))]
    for row, cell in zip(rows, ["odd", *cells], strict=True):
        row.insert(place, cell)
    with pytest.warns(UserWarning, match=cause):
        frame = read("\n".join(map(",".join, rows)))
    assert frame.odd.tolist() == [x.strip('"') for x in cells] and cause in frame.attrs["notes"][0]
    assert frame.ssb.tolist() == [1.05, 1.15, 1.25, 1.35]
    for right in ("ricker(odd)", "linear(ssb) + odd", "linear(ssb) + np.log(odd)"):
        with pytest.raises(smsr.DataError, match=cause.split()[0]):
            smsr.srr(f"rec ~ {right}", frame)


def test_a_few_numbers_among_words_are_no_categories_in_silence():
    frame = read(YEARS * 1).assign(x=["1", "dry", "dry", "wet"])
    with pytest.warns(UserWarning, match="'dry'.*C\\(...\\)"):
        smsr.srr("rec ~ linear(ssb) + x", frame)
    assert smsr.srr("rec ~ linear(ssb) + C(x)", frame).nobs == 4


@settings(max_examples=150)
@given(
    mark=st.sampled_from(
        ["*{}", "{}*", "{} (prel.)", "{} a", "{}a", "({})", "{}¹", "{} prelim.", "†{}"]
    ),
    row=st.integers(0, 3),
    sep=st.sampled_from([",", ";", "\t", " ", None]),
    labelled=st.booleans(),
    foot=st.sampled_from([[], ["* 2004 is preliminary"], ["*2004 is preliminary"], ["a) revised"]]),
)
def test_a_marked_year_keeps_its_row(mark, row, sep, labelled, foot):
    rows = [
        ["stock" if not k else "cod"] * (labelled and sep != " ") + x.split(",")
        for k, x in enumerate(YEARS.split())
    ]
    plain = read("\n".join(map(",".join, rows)))
    rows[1 + row][-3] = marked = mark.format(rows[1 + row][-3])
    content = "\n".join([*map(sep.join, rows), *foot]) if sep else workbook({"a": [*rows, foot]})
    pd.testing.assert_frame_equal(frame := read(content), plain)
    assert repr(marked) in frame.attrs["notes"][-1]


@pytest.mark.parametrize("row", range(4))
@pytest.mark.parametrize("words", ["about 5,{}", "unknown,{}", "3,many"])
def test_a_row_with_words_among_its_numbers_is_a_row(row, words):
    lines = [f"S{k},Mean River,{(words if k == row else '4,{}').format(20 + k)}" for k in range(4)]
    with pytest.warns(UserWarning, match="kept as text"):
        frame = read("\n".join(["stock,name,age,years", *lines, "Source: made up"]))
    assert frame.stock.tolist() == ["S0", "S1", "S2", "S3"]


@pytest.mark.filterwarnings("ignore:.*kept as text")
@pytest.mark.parametrize("head", ["", ",,"])
def test_jottings_beside_and_below_the_table(head):
    lines = YEARS.split()
    lines[0], lines[2], lines[3] = lines[0] + head, lines[2] + ",,1.5", lines[3] + ",,xx,2"
    frame = read("\n".join([*lines, ",,,,7.5"]))
    pd.testing.assert_frame_equal(frame.iloc[:, :3], read(YEARS))


@pytest.mark.parametrize(
    "text",
    [
        "ssb rec\n2001 120 900\n2002 131 700",
        '"ssb","rec"\n"2001",120,900\n"2002",131,700',
        '"ssb";"rec"\n"cod";120;900\n"ling";131;700',
        "ssb\trec\n7\t120\t900\n3\t131\t700",
        "# A made-up stock\n# ssb rec\n120 900\n131 700",
        "## Made up\n## ssb rec\n# (t) (1000s)\n120 900\n131 700",
        "# Made up, too\n#ssb,rec\n120,900\n131,700",
    ],
)
def test_what_r_writes(text):
    assert read(text)[["ssb", "rec"]].to_dict("list") == {"ssb": [120, 131], "rec": [900, 700]}


@pytest.mark.parametrize("sep", ",\t ")
@pytest.mark.parametrize("foot", ["2004 is preliminary", "1) revised 2004", "*2004 is not final"])
def test_a_footnote_that_names_a_year_is_no_row(sep, foot):
    pd.testing.assert_frame_equal(read(YEARS.replace(",", sep) + foot), read(YEARS))


def test_a_column_of_lists_scales_no_other():
    rows = 'year,ssb,ages\n2001,{0}187{1},"4,5"\n2002,{0}120{1},"4,5"\n2003,{0}823{1},"9,10"\n'
    for text, ssb in ((rows.format("131.", ""), 131.187), (rows.format('"131,', '"'), 131_187)):
        with pytest.warns(UserWarning, match="may be a list"):
            assert read(text).ssb[0] == ssb
    with pytest.raises(smsr.DataError, match="may be lists"):
        read("year\tssb\tages\n2001\t274,205\t4,5\n2002\t288,540\t4\n")


@pytest.mark.filterwarnings("ignore:.*kept as text")
@pytest.mark.parametrize("row", range(1, 5))
@pytest.mark.parametrize("end", [" {} # revised in 2004", " {} check this", " no survey"])
def test_a_remark_after_spaces_keeps_its_row(row, end):
    lines = [x.split(",") for x in YEARS.split()]
    lines[row] = [" ".join(lines[row][:2]) + end.format(lines[row][2])]
    frame = read("\n".join(map(" ".join, lines)))
    pd.testing.assert_frame_equal(frame[["year", "ssb"]], read(YEARS)[["year", "ssb"]])


@pytest.mark.parametrize("last", ["2004 total,9,9", "5-yr avg,9,9", "2001-04 mean,9,9", "999"])
def test_a_summary_that_starts_with_a_number_is_no_row(last):
    pd.testing.assert_frame_equal(read(YEARS + last + "\n"), read(YEARS))


def test_columns_are_not_shifted_or_turned_into_numbers():
    assert read("age,weight\n1,0.1\n2,0.2,guess\n3,0.3").age.tolist() == [1, 2, 3]
    assert read("year,area\n2001,37E9\n2002,38E8").area.tolist() == ["37E9", "38E8"]
    with pytest.raises(smsr.DataError, match="more cells"):
        read("ssb,rec\n274205,698110,2.55\n288540,863386,2.99\n")
    with pytest.warns(UserWarning, match="pending"):
        assert read(YEARS + "2005 (prel.),pending,pending").year.tolist()[-1] == 2005
    with pytest.warns(UserWarning, match="taken as categories"):
        smsr.srr("rec ~ linear(ssb) + x", read(YEARS).assign(x=["8.1 m", "8.2 m"] * 2))


def test_missing_codes_by_column():
    text = "year,anomaly,rec\n2001,1,-9\n2002,-9,gone\n2003,-4,6\n"
    for key in ("rec", 2):
        frame = read(text, na_values={key: [-9, "gone"]})
        assert frame.isna().sum().tolist() == [0, 0, 2]
    with pytest.warns(UserWarning, match="Did you mean 'rec'"):
        read(YEARS, na_values={"recs": -9})


@pytest.mark.parametrize(
    "junk",
    [
        'say "never closed\n\n\n\n\n',
        "a;b;c;d\n" + "1;2,5;3;4\n" * 30,
        "," * 3000 + "\n",
        "\x01\x02\n",
        "p,q,r,s,t\n" + "1,2,3,4,5\n" * 30,
    ],
    ids=range(5),
)
@pytest.mark.parametrize("nrows", [1, 4])
def test_header_and_nrows_cut_their_part_out_first(junk, nrows):
    expected, above = read(YEARS)[:nrows], junk.count("\n")
    pd.testing.assert_frame_equal(read(junk + YEARS + junk, header=above, nrows=nrows), expected)
    pd.testing.assert_frame_equal(read("Made up\n" + YEARS + junk, nrows=nrows), expected)
    pd.testing.assert_frame_equal(read(junk + YEARS, header=above), read(YEARS))
