import pytest

from cellsupp_dagster.errors import SpecError
from cellsupp_dagster.spec import load_spec
from tests.support.files import SECRET, SPEC, put

TEXT = """\
# Zürich
name: sample
input: {path: 'in\\data.csv'}
value: turnover
dimensions:
  region: {total: Übrige}
  size:
rules:
  - {rule: p_percent, p: 10}
"""


def load(tmp_path, text=TEXT, settings=()):
    return load_spec(put(tmp_path / "spec.yaml", text), settings)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_a_spec_saved_on_windows(tmp_path, encoding):
    spec = load(tmp_path, TEXT.replace("\n", "\r\n").encode(encoding))
    assert spec.input.path == tmp_path / "in" / "data.csv"
    assert spec.dimensions["region"].total == "Übrige"


@pytest.mark.parametrize(
    "code", ["NO", "no", "00", "007", "0", "2020", "1.10", "1.5", "1e3", "2020-01-01", "10:30", "true"]
)
def test_codes_stay_as_written(tmp_path, code):
    text = TEXT.replace("Übrige", code) + f"overrides:\n  - {{cell: {{size: {code}}}, status: hide}}\n"
    spec = load(tmp_path, text)
    assert spec.dimensions["region"].total == spec.overrides[0].cell["size"] == code


def test_no_break_spaces_are_spaces(tmp_path):
    assert load(tmp_path, TEXT.replace(" ", "\xa0")) == load(tmp_path)


def test_numbers_and_truth_values_in_any_spelling(tmp_path):
    spec = load(
        tmp_path, TEXT.replace("p: 10", "p: 010") + "signed: yes\nsuppression: {time_limit: 1e2, cleanup: False}"
    )
    assert (spec.rules[0].p, spec.signed, spec.suppression.time_limit, spec.suppression.cleanup) == (
        10,
        True,
        100,
        False,
    )


def test_paths_are_relative_to_the_spec_and_urls_stay(tmp_path):
    spec = load(tmp_path, TEXT + "overrides: [a.hst]\nprevious: [old.parquet, 's3://bucket/older.parquet']\n")
    assert spec.overrides == [tmp_path / "a.hst"]
    assert [entry.published for entry in spec.previous] == [str(tmp_path / "old.parquet"), "s3://bucket/older.parquet"]


def test_a_code_under_previous_is_no_path(tmp_path):
    spec = load(tmp_path, TEXT + "previous: {published: a.csv, dimensions: {age: {total: All, hierarchy: b.csv}}}")
    dimension = spec.previous[0].dimensions["age"]
    assert (dimension.total, dimension.hierarchy) == ("All", tmp_path / "b.csv")


def test_settings_change_keys_lists_and_blank_sections(tmp_path):
    settings = ["suppression.method=h2", "rules.0.p=15", "dimensions.size.total=00", "input.decimal=,"]
    spec = load(tmp_path, settings=settings)
    assert (spec.suppression.method, spec.rules[0].p) == ("h2", 15)
    assert (spec.dimensions["size"].total, spec.input.decimal) == ("00", ",")


def test_a_mapping_is_left_as_it_was():
    assert load_spec(SPEC, ["input.kind=microdata", "rules.0.n=4"]).rules[0].n == 4
    assert SPEC["rules"][0]["n"] == 3


def test_aliases_and_merges_work(tmp_path):
    text = TEXT.replace("region: {", "region: &shared {").replace("size:", "size: {<<: *shared}")
    assert load(tmp_path, text).dimensions["size"].total == "Übrige"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("dimensions:", "dimension:", "dimension: unknown key. Did you mean dimensions?"),
        ("total:", "totl:", "dimensions.region.totl: unknown key. Did you mean total?"),
        ("{path", "{pth", "input.pth: unknown key. Did you mean path?"),
        ("p: 10", "p: 10, coalitoin: 2", "rules.0.coalitoin: unknown key. Did you mean coalition?"),
        ("p: 10", "p: 10, margin: 2", "The keys here are rule, p, q, coalition"),
        ("p_percent", "ppercent", "Did you mean p_percent?"),
        (", p: 10", "", "rules.0.p: this key is required"),
        ("p: 10", "p: .inf", "rules.0.p: should be"),
        ("value: turnover", "value: a\nvalue: b", "line 5: the key 'value' is given twice"),
        ("  size:", "\tsize:", "Indent with spaces"),
        ("'in\\data.csv'", '"in\\data.csv"', "without double quotes"),
        ("'in\\data.csv'", '"in\\table.csv"', "without double quotes"),
        ("{path", "{encoding: klingon, path", "not a known encoding"),
        ("{path", "{metadata: a.rda, sheet: b, path", "sheet does not go with metadata"),
        ("sample", "!!python/name:os.getcwd", "not valid YAML"),
        (TEXT, "", "is empty"),
        (TEXT, "a: &a [*a]", "past the limit"),
    ],
)
def test_errors_say_where_and_what(tmp_path, old, new, message):
    with pytest.raises(SpecError) as caught:
        load(tmp_path, TEXT.replace(old, new))
    assert message in str(caught.value)


@pytest.mark.parametrize("setting", ["method", "rules.3.p=1", "suppression.metod=h2", "a..b=1"])
def test_bad_settings(tmp_path, setting):
    with pytest.raises(SpecError, match=r"--set|Did you mean method"):
        load(tmp_path, settings=[setting])


@pytest.mark.parametrize("data", [f"firm,turnover\nf1,{SECRET}\n", f'firm,turnover\n"f1",{SECRET}: [\n'])
def test_a_data_file_given_as_the_spec_is_not_quoted(tmp_path, data):
    with pytest.raises(SpecError) as caught:
        load(tmp_path, data)
    assert SECRET not in str(caught.value)
    assert caught.value.__context__ is None
