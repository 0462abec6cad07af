"""Hierarchies and overrides."""

import pandas as pd
import pytest

from cellsupp_dagster.errors import InputError
from cellsupp_dagster.formats import read_hierarchy
from cellsupp_dagster.inputs.overrides import read_overrides
from tests.support.files import SECRET, as_workbook, put, rows_of, spec_of

LINKS = [("N", "Total"), ("01", "N"), ("1", "N"), ("NA", "Total")]
HIERARCHIES = {
    "pairs.csv": "code,parent\nN,Total\n01,N\n1,N\nNA,Total\n",
    "labelled.csv": "Regions, 2024\n\nLabel;PARENT; Code\nall;;TOTAL\nnorth;TOTAL;N\na, b;N;01\nc;N;1\nd;TOTAL;NA\n",
    "titled.csv": "Regions, 2024\ncode,parent\nN,Total\n01,N\n1,N\nNA,Total\n",
    "blank parents.csv": "code,parent\nN,\n01,N\n1,N\nNA\n",
    "levels.csv": "zone,area\nN,01\nN,1\nNA,NA\n",
    "ragged.tsv": "zone\tarea\nN\t01\nN\t1\nNA\n",
    "with the total.csv": "all,zone,area,\ntotal,N,01,\ntotal,N,1,\ntotal,NA,,\n",
    "levels.xlsx": as_workbook(
        a=[["Regions"], [], [None, "zone", "area"], [None, "N", "01"], [None, "N", 1], [None, "NA"]]
    ),
    "pairs.parquet": pd.DataFrame(LINKS, columns=["code", "parent"]).to_parquet(),
    "plain.hrc": "N\n@01\n@1\nNA\n",
    "padded.HRC": " N\r\n@ 01\r\n@  1 \r\n\r\nNA\r\n".encode("utf-16"),
    "with the total.hrc": "Total\n@N\n@@01\n@@1\n@NA\n",
}


@pytest.mark.parametrize("name", HIERARCHIES)
def test_every_form_of_a_hierarchy(tmp_path, name):
    assert read_hierarchy(put(tmp_path / name, HIERARCHIES[name]), "Total") == LINKS


@pytest.mark.parametrize("lead", ["#", "->", " "])
def test_another_lead_string(tmp_path, lead):
    assert (
        read_hierarchy(put(tmp_path / "a.hrc", HIERARCHIES["plain.hrc"].replace("@", lead)), "Total", lead=lead)
        == LINKS
    )


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.hrc", "N\n@@01\n", "row 2: 01 is more than one level below"),
        ("a.hrc", "@N\n", "row 1: N is more than one level below"),
        ("a.hrc", "N\n@\n", "row 2: the code is missing"),
        ("a.csv", "code,parent\nN,Total\n,N\n", "row 3: code is missing"),
        ("a.csv", "code,parent\nN,Total\n01,\n", "row 3: 01 has no parent"),
        ("a.csv", "zone,area\nN,01\n,02\n", "row 3: zone is missing"),
        ("a.csv", "child,parent\n01,N\n", "name the columns code and parent"),
        ("a.csv", "code,parent\n", "has no codes"),
    ],
)
def test_hierarchy_errors(tmp_path, name, content, message):
    with pytest.raises(InputError, match=message):
        read_hierarchy(put(tmp_path / name, content), "Total")


OVERRIDES = {
    "a.csv": "region,size,status,cost,lower,upper\nNA,01,unsafe,,,\nTotal,1,,2.5,,\nNA,1,,,10,20\n",
    "b.csv": "Size;Region;Status;Cost;Lower;Upper;Remarks\n01;NA;UNSAFE;;;;asked\n1;TOTAL;;2,5;;;\n1;NA;;;10;20;\n",
    "a.hst": "NA,01,u\nTotal,1,c,2.5\nNA,1,pl,10,20\n",
    "b.hst": '"NA"; 01;U\r\n"Total";  1;C;2,5\r\n\r\n"NA";  1;PL;10;20;\r\n',
}


@pytest.mark.parametrize("name", OVERRIDES)
def test_every_form_of_overrides(tmp_path, name):
    frame = read_overrides(put(tmp_path / name, OVERRIDES[name]), spec_of(tmp_path))
    assert rows_of(frame.fillna({"cost": -1, "lower": -1, "upper": -1}), frame.columns) == [
        ["NA", "01", "unsafe", -1, -1, -1],
        ["Total", "1", "", 2.5, -1, -1],
        ["NA", "1", "", -1, 10, 20],
    ]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.csv", "region,size,status\nNA,1,hidden\n", "row 2: status should be one of"),
        ("a.csv", "region,size,status,uper\nNA,1,hide,5\n", "column uper is neither"),
        ("a.csv", "region,size\nNA,1\n", "none of the columns"),
        ("a.csv", "region,size,cost\nNA,,1\n", "row 2: size has no code. Write Total"),
        ("a.csv", f"region,size,cost\nNA,1,-{SECRET}\n", "row 2: cost is negative"),
        ("a.hst", f"NA,1,u\nNA,c,{SECRET}\n", "row 2: expected the codes of region, size"),
        ("a.hst", "NA,1,pl,1,5,2,5\n", "row 1: expected"),
    ],
)
def test_override_errors(tmp_path, name, content, message):
    with pytest.raises(InputError, match=message) as caught:
        read_overrides(put(tmp_path / name, content), spec_of(tmp_path))
    assert SECRET not in str(caught.value)
