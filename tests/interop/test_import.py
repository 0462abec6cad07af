import pandas as pd
import pytest

from cellsupp_dagster.cli import main
from cellsupp_dagster.errors import InputError, SpecError
from cellsupp_dagster.formats import read_hierarchy
from cellsupp_dagster.inputs.overrides import read_overrides
from cellsupp_dagster.inputs.reading import read_input
from cellsupp_dagster.spec import load_spec
from tests.support.argus import MICRODATA, TABLE, imported, write_job
from tests.support.files import put, rows_of, spec_of

SPECIFY = '<SPECIFYTABLE> "Region""Activity"|"turnover"||'
RULES = "P(15,100,1)|P(0,0,0)|NK(1,80)|NK(0,0)|"


def released(tmp_path, files):
    assert main(["import", str(write_job(tmp_path, files))]) == 0
    assert main(["run", str(tmp_path / "Job.yaml"), "--out", str(tmp_path), "-q"]) == 0
    cells = pd.read_parquet(tmp_path / "confidential" / "Job.cells.parquet")
    return cells.set_index(list(cells.columns[:2]))


def test_a_microdata_job(tmp_path):
    spec, _ = imported(tmp_path)
    assert [rule.model_dump(exclude_unset=True) for rule in spec.rules] == [
        {"rule": "p_percent", "p": 15},
        {"rule": "dominance", "n": 1, "k": 80},
        {"rule": "min_contributors", "n": 3, "margin": 30},
    ]
    assert (spec.value, spec.weight, spec.holding, spec.suppression.insiders) == ("Turnover", None, None, "exact")
    assert (spec.outputs.csv, spec.outputs.status_codes) == (True, ("tau_argus",))
    assert rows_of(read_input(spec), ["Region", "Activity", "Turnover"])[:2] == [["1", "011", 100], ["1", "012", 107]]
    links = read_hierarchy(spec.dimensions["Activity"].hierarchy, "T")
    assert links == [("01", "T"), ("011", "01"), ("012", "01"), ("02", "T"), ("021", "02")]


def test_a_microdata_job_runs(tmp_path):
    cells = released(tmp_path, MICRODATA)
    primaries = cells[cells["status"] == "primary"]
    assert primaries.loc[("1", "011"), "upper"] == pytest.approx(30)
    assert primaries.loc[("3", "011"), "upper"] == pytest.approx(0.25 * (142 + 155 + 168 + 181))


def test_a_table_job_runs_with_its_statuses_and_levels(tmp_path):
    cells = released(tmp_path, TABLE)
    primaries = cells[cells["status"] == "primary"]
    assert primaries[["lower", "upper"]].T.to_dict("list") == {("a", "x"): [10, 20], ("b", "z"): [180, 180]}
    assert cells.loc[("a", "y"), "status"] == "safe"
    assert cells.loc[("Total", "Total"), "Amount"] == 2100


def test_statuses_follow_the_table_file(tmp_path):
    spec, _ = imported(tmp_path, files=TABLE)
    put(tmp_path / "table.tab", TABLE["table.tab"].replace("500;5;s", "500;5;U"))
    assert ["b", "y", "unsafe"] in rows_of(read_overrides(spec.overrides[0], spec), ["Row", "Column", "status"])
    put(tmp_path / "table.tab", TABLE["table.tab"].replace("500;5;s", "500;5;"))
    with pytest.raises(InputError, match="row 5: State is none of"):
        read_overrides(spec.overrides[0], spec)


@pytest.mark.parametrize(
    ("old", "new", "key", "expected"),
    [
        (RULES, "P(10,50,2)|", "rules", {"rule": "p_percent", "p": 10, "q": 50, "coalition": 2}),
        (RULES, "P(10,2)|", "rules", {"rule": "p_percent", "p": 10, "coalition": 2}),
        (RULES, "P(0,0)|P(0,0)|P(10,1)|", "holding", "Group"),
        (RULES, "FREQ(0,0)|", "holding", "Group"),
        (RULES, "WGT(1)|", "weight", "Weight"),
        (RULES, "ZERO(5)|", "suppression.zero_margin", 5),
        ('"turnover"||', '"<freq>"||', "value", None),
        ('"turnover"||', '"turnover"||-1', "suppression.cost", "contributors"),
        ('"turnover"||', '"turnover"||-2', "suppression.cost", "count"),
        ('"turnover"||', '"turnover"|||0', "suppression.cost", "log"),
        ('"turnover"||', '"turnover"||"weight"', "suppression.cost.column", "Weight"),
        ("MOD(1,5,1,1,0)", "MOD(1,5,0,0,0)", "suppression.insiders", "none"),
        ("MOD(1,5,1,1,0)", "MOD(1)", "suppression.insiders", "exact"),
        ("MOD(1,5,1,1,0)", "OPT(1,2)", "suppression.time_limit", 120),
        ("MOD(1,5,1,1,0)", "GH(1,75)", "bounds.percent", 75),
        ("(1,3,AS+", "(1,1,", "outputs.excel", True),
        ("  100.0", " -100.0", "signed", True),
    ],
)
def test_settings_are_translated(tmp_path, old, new, key, expected):
    setting, _ = imported(tmp_path, (old, new))
    for part in key.split("."):
        setting = getattr(setting, part)
    assert (setting[0].model_dump(exclude_unset=True) if key == "rules" else setting) == expected


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("log.txt", "log.txt", "row 2: <LOGBOOK>"),
        ("<READMICRODATA>", "<NOVELTY>", "row 8: <NOVELTY>"),
        (RULES, "REQ(70,80,10)|", "row 6: <SAFETYRULE> REQ"),
        (RULES, "XYZ(1)|", "XYZ"),
        ('"turnover"||', '"<freq>"|"turnover"|', "THE RULES APPLY TO THE COUNTS"),
        ("MOD(1,5,1,1,0)", "RND(1,5)", "row 10: <SUPPRESS> RND"),
        ('"turnover"||', '"turnover"||-3|0.5', "lambda"),
        ("(1,3,AS+", "(1,6,", "cellsupp jj export"),
        ("<HIERARCHICAL>\n", '<CODELIST> "a.cdl"\n', "Region: <CODELIST>"),
    ],
)
def test_what_is_dropped_is_named_and_stays_in_the_spec(tmp_path, old, new, named):
    assert named in imported(tmp_path, (old, new))[1]
    assert named in (tmp_path / "Job.yaml").read_text()


def test_tables_of_one_variable_are_linked(tmp_path):
    first = '<SPECIFYTABLE> "Region"|"Turnover"||\n<SAFETYRULE> NK(2,90)\n'
    spec, skipped = imported(tmp_path, (SPECIFY, first + SPECIFY), (" 3;011;u", " 3;u"))
    assert spec.tables == [["Region"], ["Region", "Activity"]]
    assert len(spec.rules) == 4
    assert "different rules" in skipped
    assert rows_of(read_overrides(spec.overrides[0], spec), ["Region", "Activity", "status"]) == [["3", "T", "unsafe"]]


def test_another_variable_gets_its_own_spec(tmp_path):
    second = '<SPECIFYTABLE> "Region"|"<freq>"||\n<SAFETYRULE> FREQ(5,10)\n<READMICRODATA>'
    spec, skipped = imported(tmp_path, ("<READMICRODATA>", second))
    other = load_spec(tmp_path / "Job_2.yaml")
    assert (spec.value, other.value, other.rules[0].n, other.overrides) == ("Turnover", None, 5, None)
    assert "2 specs" in skipped


def test_a_missing_code_is_a_class_and_a_missing_number_is_no_value(tmp_path):
    spec, _ = imported(tmp_path, (" 1011  100.0", "990119999999"))
    assert ("99", "Total") in read_hierarchy(spec.dimensions["Region"].hierarchy, "Total")
    with pytest.raises(InputError, match="row 1: Turnover is missing"):
        read_input(spec)


def test_nothing_is_overwritten(tmp_path):
    put(tmp_path / "Job.yaml", "mine")
    with pytest.raises(SpecError, match="exists"):
        imported(tmp_path)
    assert (tmp_path / "Job.yaml").read_text() == "mine"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("FIRMS.asc", "gone.asc", r"row 3: <OPENMICRODATA> names .*gone\.asc"),
        ('"Region"', '"Place"', "no variable 'Place'"),
        ("NK(1,80)", "NK(80)", "row 6: <SAFETYRULE> NK takes 2 numbers"),
        ("MOD(1,", "MOD(2,", "names table 2, of 1"),
        ("Activity 3 3", "Activity 3", r"firms\.rda, row 6: expected"),
        ("Region 1 2", "<SPSS>\nRegion 1 2", "SPSS"),
    ],
)
def test_errors(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        imported(tmp_path, (old, new))


FIXED = "firm 1 1\nregion 2 7\nsize 9 2\nturnover 11 5\n<NUMERIC>\n"
SEPARATED = '<SEPARATOR> ","\nfirm 1\nregion 7 "?"\nsize 2\nturnover 5 99999\n<NUMERIC>\n'


@pytest.mark.parametrize(
    ("rda", "data"),
    [
        (FIXED, "a Zürich01 12.5\nb   Bern 1    7\n"),
        (FIXED, "a Zürich01 12.5\n\nb   Bern 1    7\n".encode("cp1252")),
        (FIXED, "aZürich01 12.5\nb   Bern 1    7\n"),
        (SEPARATED, 'a,"Zürich",01, 12.5\nb,   Bern, 1,7\n'),
        ("<NAMESINFRONT>\n" + SEPARATED, "f,r,s,t\na,Zürich,01,12.5\nb,Bern,1,7\n"),
    ],
    ids=["by characters", "code page", "by bytes", "separated", "with names"],
)
def test_microdata_layouts(tmp_path, rda, data):
    put(tmp_path / "a.rda", rda)
    frame = read_input(spec_of(tmp_path, data, metadata="a.rda"))
    assert rows_of(frame) == [["a", "Zürich", "01", 12.5], ["b", "Bern", "1", 7]]


def test_a_fixed_width_file_cut_inside_a_number(tmp_path):
    put(tmp_path / "a.rda", FIXED)
    with pytest.raises(InputError, match=r"row 2: .*truncated"):
        read_input(spec_of(tmp_path, "a   Bern01 12.5\nb   Bern 1 71", metadata="a.rda"))
