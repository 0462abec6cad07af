"""What jobs from the field use beyond tau-Argus's manual, from the import to the cells that are protected."""

import pandas as pd
import pytest

from cellsupp_dagster.cli import main
from cellsupp_dagster.errors import InputError
from cellsupp_dagster.inputs.overrides import read_overrides
from cellsupp_dagster.inputs.reading import read_input
from cellsupp_dagster.interop.argus import import_job
from cellsupp_dagster.spec import load_spec
from tests.support.argus import MICRODATA, TABLE, imported, write_job
from tests.support.files import rows_of
from tests.support.peers import primaries_of

RULES = "P(15,100,1)|P(0,0,0)|NK(1,80)|NK(0,0)|"
READ = "<READMICRODATA>"
FIGURES = "Amount\n<NUMERIC>\nFirms\n<FREQUENCY>\n"


def primaries(spec):
    cells = primaries_of(spec)
    return list(cells.index[cells["primary"]])


def table_job(rda, tab, rules, figures='"Amount"||', more=""):
    specify = f'<SPECIFYTABLE> "Row"|{figures}\n<SAFETYRULE> {rules}\n<READTABLE>\n{more}'
    arb = f'<OPENTABLEDATA> "t.tab"\n<OPENMETADATA> "t.rda"\n{specify}'
    return {"Job.arb": arb, "t.rda": f'Row\n<RECODEABLE>\n<TOTCODE> "T"\n{rda}', "t.tab": tab}


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("<APRIORI>", "<APRIORY>"),
        ('"turnover"||', '"turnover"|"turnover"|"turnover",1'),
        ('"turnover"||', '"turnover"|""|"",1,0'),
        ("MOD(1,5,1,1,0)", "MOD(1,5,1,1,0,20000,0.99,1.01)"),
        (READ, f"\\\\ a remark\n<COMMENT> another\n{READ}"),
        ("(1,3,AS+", "(1,3,AS+ FL-"),
        (" 3;011;u", "// a remark\n 3;011;U\n\\\\ another"),
    ],
)
def test_other_spellings_mean_the_same(tmp_path_factory, old, new):
    usual, _ = imported(tmp_path_factory.mktemp("usual"))
    other, remarks = imported(tmp_path_factory.mktemp("other"), (old, new))
    assert primaries_of(other).equals(primaries_of(usual))
    assert other.suppression == usual.suppression
    assert "UNKNOWN" not in remarks


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (READ, f"<NOVELTY2> 1\n{READ}"),
        (READ, f"{READ} 1"),
        (READ, "<READTABLE> 3"),
        (RULES, "XYZ(a)|"),
        (RULES, "WGT(2)|"),
        ("MOD(1,5,1,1,0)", "NEW(1)"),
        ("MOD(1,5,1,1,0)", "OPT(1,5,1)"),
        ('";",0,1', '";",0,1,1'),
        ('"turnover"||', '"turnover"||-4'),
        ('"turnover"||', '"turnover"|||1|x'),
        ("(1,3,AS+", "(1,3,ZZ+"),
        ("<HOLDING>", "<HOLDING> <SECRET>"),
    ],
)
def test_what_is_unknown_comes_first_and_in_capitals(tmp_path, old, new):
    assert "MAY CHANGE WHAT IS PROTECTED" in imported(tmp_path, (old, new))[1].splitlines()[0]


def test_a_command_with_a_slip_is_not_taken_for_more_of_the_one_above(tmp_path):
    with pytest.raises(InputError, match="row 3: expected a tau-Argus command"):
        imported(tmp_path, ('log.txt"\n', 'log.txt"\nAPRIORI> "firms.hst",1\n'))


def test_an_a_priori_file_has_blank_totals_and_further_codes(tmp_path):
    spec, _ = imported(tmp_path, (" 3;011;u", '"";;p\n3; ;ml\n;021;w;2,500'))
    rows = read_overrides(spec.overrides[0], spec).fillna(0)
    assert rows_of(rows, ["Region", "Activity", "status", "cost"]) == [
        ["Total", "T", "publish", 0],
        ["3", "T", "hide", 0],
        ["Total", "021", "", 2.5],
    ]


@pytest.mark.parametrize("mark", ",.")
def test_a_table_has_either_decimal_mark_and_a_blank_total(tmp_path, mark):
    tab = '"";41,000;7\na;40,500;5\nb;0,500;2\nc;-;-\n'.replace(",", mark)
    spec, _ = imported(tmp_path, files=table_job(FIGURES, tab, "FREQ(3,10)"))
    assert rows_of(read_input(spec), ["Row", "Amount"]) == [["T", 41], ["a", 40.5], ["b", 0.5]]


def test_a_comma_is_not_taken_for_thousands_in_a_spec_that_fixes_the_point(tmp_path):
    imported(tmp_path, files=table_job(FIGURES, "a;40,500;5\nb;1,500;2\n", "FREQ(3,10)"))
    with pytest.raises(InputError, match=r"row 1: Amount holds a comma.*Remove input\.decimal"):
        read_input(load_spec(tmp_path / "Job.yaml", ["input.decimal=."]))


def test_the_shadow_of_a_table_file_is_what_the_rules_judge(tmp_path):
    rda = FIGURES + "Staff\n<NUMERIC> <SHADOW>\nTop\n<MAXSCORE>\n"
    spec, _ = imported(tmp_path, files=table_job(rda, "a;1000;9;200;190\nb;100;9;900;95\n", "NK(1,85)"))
    assert primaries(spec) == [("a",)]
    assert spec.published_values == ["Amount"]


def test_statuses_alone_need_no_shadow(tmp_path):
    rda = FIGURES + "Staff\n<NUMERIC> <SHADOW>\nTop\n<MAXSCORE>\nState\n<STATUS>\nUp\n<NUMERIC> <UPPERPL>\n"
    files = table_job(rda, "a;10;9;200;190;U;3\nb;100;9;900;95;S;0\nc;0;0;0;0;;0\n", "MAN(20)")
    spec, _ = imported(tmp_path, ("<READTABLE>", "<READTABLE> 1T"), files=files)
    assert rows_of(read_overrides(spec.overrides[0], spec), ["Row", "lower", "upper"]) == [["a", 2, 3]]
    assert (spec.value, primaries(spec)) == ("Amount", [("a",)])


@pytest.mark.parametrize("response", ["<freq>", "Amount"])
def test_small_counts_can_reach_the_threshold(tmp_path, response):
    files = table_job(FIGURES, "a;16;16\nb;5;5\nc;4;4\n", "FREQ(11,10)", f'"{response}"||')
    imported(tmp_path, files=files)
    assert main(["run", str(tmp_path / "Job.yaml"), "--out", str(tmp_path), "-q"]) == 0
    assert pd.read_parquet(tmp_path / "public" / "Job.parquet")["suppressed"].tolist() == [False, True, True, True]


def test_a_response_of_ones_is_a_count(tmp_path):
    files = table_job("Amount\n<NUMERIC>\n", "a;1\n" * 9 + "b;1\n", "FREQ(3,10)", more="<SUPPRESS> GH(1,40,0)")
    spec, remarks = imported(tmp_path, ("OPENTABLEDATA", "OPENMICRODATA"), files=files)
    assert (spec.whole_units, spec.rules[1].rule, spec.bounds) == (True, "small_count", None)
    assert "NO SUCH BOUNDS" in remarks


def test_bounds_that_leave_no_room_for_a_level_are_left_out(tmp_path):
    spec, remarks = imported(tmp_path, ("MOD(1,5,1,1,0)", "GH(1,40,0)"), ("NK(1,80)", "NK(1,50)"))
    assert spec.bounds is None
    assert "within 40 %. THAT IS LEFT OUT" in remarks


@pytest.mark.parametrize(("rules", "safe"), [("MIS(1)|", True), ("MIS(0)|", False)])
def test_cells_with_a_missing_code_may_be_safe(tmp_path, rules, safe):
    spec, _ = imported(tmp_path, (RULES, rules), (" 1011  100.0", "99011  100.0"))
    assert (("99", "011") not in primaries(spec)) == safe


def test_labels_come_from_the_code_list(tmp_path):
    files = MICRODATA | {"region.cdl": " 1,Hills, upper\n 2,\nN,North\n"}
    imported(tmp_path, ('<HIERLEADSTRING> "#"', '<HIERLEADSTRING> "#"\n<CODELIST> "D:\\REGION.CDL"'), files=files)
    assert main(["run", str(tmp_path / "Job.yaml"), "--out", str(tmp_path), "-q"]) == 0
    labels = pd.read_parquet(tmp_path / "public" / "Job.parquet").set_index("Region")["Region_label"].to_dict()
    assert [labels[code] for code in "12N"] == ["Hills, upper", "2", "North"]


@pytest.mark.parametrize(
    ("how", "recoding", "codes"),
    [
        ("1", "", {"N", "S"}),
        ('"r.grc"', "<TREERECODE>\nN\n", {"N", "S", "3"}),
        ('"r.grc"', '<MISSING> 0\n"a-b": -2\n', {"a-b", "3"}),
    ],
)
def test_a_variable_is_recoded(tmp_path, how, recoding, codes):
    changes = (READ, f"{READ}\n<RECODE> 1, region, {how}"), (" 3;011;u", ";011;u")
    spec, _ = imported(tmp_path, *changes, files=MICRODATA | {"r.grc": recoding})
    assert set(primaries_of(spec).index.levels[0]) == {"Total", *codes}


def test_a_recoding_holds_for_the_tables_that_are_not_yet_protected(tmp_path):
    second = f'<SPECIFYTABLE> "Activity"|"turnover"||\n<SAFETYRULE> FREQ(3,30)\n{READ}\n'
    second += "<SUPPRESS> MOD(2)\n<RECODE> 1,Activity,"
    spec, _ = imported(tmp_path, (READ, second + "1"))
    assert [table.down_to for table in spec.table_specs] == [{"Activity": 1}, {}]
    files = MICRODATA | {"a.grc": "<TREERECODE>\n01\n"}
    other = import_job(write_job(tmp_path, files, (READ, second + '"a.grc"')), tmp_path / "other.yaml")
    assert "THE TABLE IS NOT RECODED" in other.remarks[0]


@pytest.mark.parametrize(
    ("recoding", "message"), [("1 2\n", "r.grc, row 1: expected a new code"), ("<TREERECODE>\nW", "closes W")]
)
def test_a_wrong_recoding_is_refused(tmp_path, recoding, message):
    with pytest.raises(InputError, match=message):
        imported(tmp_path, (READ, '<RECODE> 1,Region,"r.grc"'), files=MICRODATA | {"r.grc": recoding})


def test_a_table_file_is_not_recoded(tmp_path):
    with pytest.raises(InputError, match="from microdata"):
        imported(tmp_path, ("<READTABLE> 1", "<READTABLE> 1\n<RECODE> 1,Row,1"), files=TABLE)


def test_microdata_may_be_an_spss_file(tmp_path):
    pyreadstat = pytest.importorskip("pyreadstat")
    records = pd.DataFrame({"AMOUNT": [1.25, 999.0, 3.0], "row": [1.0, 1.0, 2.0]})
    pyreadstat.write_sav(records, tmp_path / "m.sav", variable_value_labels={"row": {1: "North"}})
    files = table_job("", "", "FREQ(3,10)") | {"t.rda": "<SPSS>\nRow 1 2\n<RECODEABLE>\nAmount 3 8 999\n<NUMERIC>\n"}
    imported(tmp_path, ('<OPENTABLEDATA> "t.tab"', '<OPENMICRODATA> "m.sav"'), files=files)
    spec = load_spec(tmp_path / "Job.yaml", ["input.missing_values=drop"])
    assert rows_of(read_input(spec), ["Row", "Amount"]) == [["1", 1.25], ["2", 3]]
