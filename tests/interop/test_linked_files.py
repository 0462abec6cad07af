"""Jobs whose tables have cells in common, though they come from several files or have no dimension in common."""

import pandas as pd
import pytest

from cellsupp_dagster.cli import main
from cellsupp_dagster.errors import InputError
from cellsupp_dagster.spec import load_spec
from tests.support.argus import imported
from tests.support.peers import primaries_of

FILES = {
    "Job.arb": """\
<OPENTABLEDATA> "size.tab"\n<OPENMETADATA> "size.rda"\n<SPECIFYTABLE> "area""size"|"pay"||\n<SAFETYRULE> FREQ(3,10)
<OPENTABLEDATA> "form.tab"\n<OPENMETADATA> "form.rda"\n<SPECIFYTABLE> "form""AREA"|"wages"||\n<SAFETYRULE> FREQ(3,10)
<READTABLE>\n<SUPPRESS> MOD(0)
""",
    "size.rda": "area\n<RECODEABLE>\nsize\n<RECODEABLE>\npay\n<NUMERIC>\nn\n<FREQUENCY>\n",
    "size.tab": "E;;70;22\nE;big;30;2\nE;small;40;20\nW;big;20;6\nW;;20;6\nZ;big;7000;9\nZ;small;8000;9\n",
    "form.rda": "form\n<RECODEABLE>\nAREA\n<RECODEABLE>\n<TOTCODE> All\n"
    "wages\n<NUMERIC>\nfirms\n<FREQUENCY>\nstate\n<STATUS>\n",
    "form.tab": "x;All;6047;26;S\n;E;70;22;S\nx;E;36;12;S\ny;E;34;10;S\n"
    "x;W;11;3;S\ny;W;9;3;S\nx;Z;6000;9;S\ny;Z;9000;9;S\n",
}


def hidden_cells(tmp_path):
    assert main(["run", str(tmp_path / "Job.yaml"), "--out", str(tmp_path), "-q"]) == 0
    table = pd.read_parquet(tmp_path / "public" / "Job.parquet")
    return set(table[table["suppressed"]].iloc[:, :3].itertuples(index=False, name=None))


def test_table_files_that_are_protected_jointly_become_one_release(tmp_path):
    spec, _ = imported(tmp_path, files=FILES)
    assert spec.linked_tables == [["area", "size"], ["form", "area"]]
    assert [path.name for path in tmp_path.glob("*.yaml")] == ["Job.yaml"]
    assert spec.input.path.stat().st_mode & 0o777 == 0o600
    hidden = hidden_cells(tmp_path)
    assert {("E", "big", "Total"), ("E", "Total", "Total")} <= hidden
    assert hidden & {("E", "Total", "x"), ("E", "Total", "y")}


def test_the_statuses_of_each_file_hold(tmp_path):
    spec, _ = imported(tmp_path, ("x;All;6047;26;S", "x;All;6047;26;U"), files=FILES)
    assert primaries_of(spec).loc[("Total", "Total", "x"), "upper"] == pytest.approx(0.2 * 6047)


def test_a_shared_cell_has_its_fewest_contributors(tmp_path):
    spec, _ = imported(tmp_path, ("W;;20;6", "W;;20;6\n;;15090;2"), ("x;All", ";;15090;50;S\nx;All"), files=FILES)
    assert pd.read_csv(spec.input.path).query("pay == 15090")["n"].tolist() == [2]


def test_files_that_disagree_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"form\.tab, row 2 and size\.tab, row 1 are the same cell"):
        imported(tmp_path, (";E;70;22;S", ";E;71;22;S"), files=FILES)


def test_a_file_may_have_only_the_top_of_a_hierarchy(tmp_path):
    files = FILES | {"area.hrc": "E\n@E1\n@E2\nW\n@W1\nZ\n@Z1\n"}
    files["size.rda"] = FILES["size.rda"].replace("\nsize", '\n<HIERCODELIST> "area.hrc"\nsize')
    files["size.tab"] = "E1;big;30;2\nE2;small;40;20\nW1;big;20;6\nZ1;big;7000;9\nZ1;small;8000;9\n"
    spec, _ = imported(tmp_path, files=files)
    assert [table.down_to for table in spec.table_specs] == [{}, {"area": 1}]
    assert ("E1", "big", "Total") in hidden_cells(tmp_path)


def test_files_that_the_job_protects_apart_get_a_warning(tmp_path):
    _, remarks = imported(tmp_path, ("MOD(0)", "MOD(1)\n<SUPPRESS> MOD(2)"), ("wages", "pay"), files=FILES)
    assert "ONE CAN SHOW WHAT ANOTHER HIDES" in remarks.splitlines()[0]


def test_nested_variables_of_two_tables_are_tied(tmp_path):
    """With N and N1 in view, N2 would follow."""
    districts = {"N1": [30] * 6, "N2": [500], "S1": [10] * 8, "S2": [12] * 8}
    records = [
        f"{name[0]};{name};{'ab'[at % 2]};{value}\n" for name, own in districts.items() for at, value in enumerate(own)
    ]
    tables = [f'<SPECIFYTABLE> {span}|"v"||\n<SAFETYRULE> FREQ(3,10)\n' for span in ('"state""type"', '"district"')]
    files = {
        "Job.arb": f'<OPENMICRODATA> "m.asc"\n<OPENMETADATA> "m.rda"\n{"".join(tables)}<SUPPRESS> MOD(0)',
        "m.rda": "".join(f"{name}\n<RECODEABLE>\n" for name in ("state", "district", "type")) + "v\n<NUMERIC>\n",
        "m.asc": "".join(records),
    }
    imported(tmp_path, files=files)
    assert hidden_cells(tmp_path) == {("Total", "Total", "N1"), ("Total", "Total", "N2")}


def test_two_responses_of_one_file_stay_two_releases(tmp_path):
    again = '<SPECIFYTABLE> "area""size"|"<freq>"||\n<SAFETYRULE> FREQ(3,10)\n<OPENTABLEDATA> "form.tab"'
    spec, _ = imported(tmp_path, ('<OPENTABLEDATA> "form.tab"', again), ("wages", "pay"), files=FILES)
    assert (len(spec.linked_tables), load_spec(tmp_path / "Job_2.yaml").value) == (2, "n")
