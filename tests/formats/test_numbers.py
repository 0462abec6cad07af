import pytest

from cellsupp_dagster.errors import InputError
from tests.support.files import HEADER, as_text, read


def values(tmp_path, texts, delimiter=";", **options):
    content = as_text([HEADER, *(["f", "a", "b", text] for text in texts)], delimiter)
    return read(tmp_path, content, **options)["turnover"].tolist()


@pytest.mark.parametrize(
    ("texts", "expected"),
    [
        (["1,234", "5,6"], [1.234, 5.6]),
        (["1,234", "5.6"], [1234, 5.6]),
        (["1.234", "1.234.567"], [1234, 1234567]),
        (["1,234", "0,234"], [1.234, 0.234]),
        (["1,234", "1234,567"], [1.234, 1234.567]),
        (["1 234", "1\xa0234\xa0567"], [1234, 1234567]),
        (["12,34,567"], [1234567]),
        (["+5", "\u22125", ".5", "5.", "1E+3", "007"], [5, -5, 0.5, 5, 1000, 7]),
        (["1,5E+03", ",5"], [1500, 0.5]),
    ],
)
def test_the_column_proves_its_decimal_mark(tmp_path, texts, expected):
    assert values(tmp_path, texts) == expected


@pytest.mark.parametrize(
    ("texts", "delimiter"),
    [
        (["12", "1,234"], ";"),
        (["12", "1.234"], ";"),
        (["12", "1.234"], "\t"),
        (["12", "1,234"], ","),
        (["12", "1.234"], ","),
    ],
)
def test_an_ambiguous_column_names_the_key_that_settles_it(tmp_path, texts, delimiter):
    with pytest.raises(InputError, match=r"row 3: turnover is ambiguous.*input\.decimal"):
        values(tmp_path, texts, delimiter)
    mark = texts[1][1]
    assert values(tmp_path, texts, delimiter, decimal=mark) == [12, 1.234]
    assert values(tmp_path, texts, delimiter, decimal=".,".replace(mark, "")) == [12, 1234]


def test_plain_csv_with_three_decimals_throughout(tmp_path):
    assert values(tmp_path, ["1.234", "12.000"], ",") == [1.234, 12]


def test_proof_far_down_the_column_counts(tmp_path):
    assert values(tmp_path, ["1,234"] * 3000 + ["0,5"])[0] == 1.234


def test_another_column_proves_the_mark(tmp_path):
    frame = read(tmp_path, "firm;region;size;turnover;w\nf;a;b;1.234;2,5\n", keys={"weight": "w"})
    assert frame["turnover"].tolist() == [1234]


@pytest.mark.parametrize(
    "text", ["1,2,3", "12 34", "1.234,567.8", "5%", "(5)", "0x10", "1_000", "1-2", "٣", "--5", "1e"]
)
def test_what_is_no_number(tmp_path, text):
    with pytest.raises(InputError, match="row 3: turnover is not a number"):
        values(tmp_path, ["1", text])


def test_marks_that_disagree(tmp_path):
    with pytest.raises(InputError, match="row 4: turnover has another decimal mark than in row 2"):
        values(tmp_path, ["1,5", "2", "2.5"])
    with pytest.raises(InputError, match=r"row 2: turnover is not a number with input\.decimal"):
        values(tmp_path, ["1.5"], decimal=",")


@pytest.mark.parametrize("delimiter", ",;")
@pytest.mark.parametrize("group", ",.")
def test_counts_have_no_decimals_so_a_mark_groups_thousands(tmp_path, delimiter, group):
    assert values(tmp_path, [f"1{group}248", "12", f"2{group}000"], delimiter, keys={"counts": True}) == [
        1248,
        12,
        2000,
    ]


def test_counts_that_are_whole_either_way_stay_ambiguous(tmp_path):
    with pytest.raises(InputError, match="ambiguous"):
        values(tmp_path, ["1,000", "12,000"], keys={"counts": True})
