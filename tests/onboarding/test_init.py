import json
from pathlib import Path

import jsonschema
import pandas as pd
import pytest
import yaml

from cellsupp_dagster.cli import main
from cellsupp_dagster.errors import InputError
from cellsupp_dagster.inputs.draft import draft_spec
from cellsupp_dagster.inputs.reading import read_input
from cellsupp_dagster.spec import load_spec
from cellsupp_dagster.spec.json_schema import SCHEMA_PATH, schema_text
from tests.support.files import HEADER, RECORDS, SECRET, SPEC, as_text, as_workbook, put

DATA = Path(__file__).parents[2] / "data"
ROWS = [HEADER, *RECORDS]


def drafted(tmp_path, content):
    text = draft_spec(put(tmp_path / "my data.csv", content), tmp_path)
    assert SECRET not in text
    return load_spec(put(tmp_path / "spec.yaml", text))


def test_the_draft_of_the_example_runs(tmp_path):
    assert main(["init", str(DATA / "firms.csv"), "--out", str(tmp_path / "spec.yaml")]) == 0
    assert main(["run", str(tmp_path / "spec.yaml"), "--out", str(tmp_path), "-q"]) == 0
    spec = load_spec(tmp_path / "spec.yaml")
    assert (spec.value, spec.contributor) == ("turnover", "firm")
    assert (spec.suppression.insiders, spec.outputs.republish) == ("full", "protect")
    assert ["region", "district"] in spec.dimension_columns.values()


@pytest.mark.parametrize(
    "content",
    [
        as_text(ROWS),
        ("Turnover, 2024\n\n" + as_text(ROWS, ";").replace(".", ",")).encode("utf-16"),
        as_workbook(a=[["Turnover"], *ROWS]),
        pd.DataFrame(RECORDS, columns=HEADER).to_parquet(),
    ],
    ids=["csv", "messy", "excel", "parquet"],
)
def test_microdata(tmp_path, content):
    spec = drafted(tmp_path, content)
    assert (spec.name, spec.input.kind, spec.value, spec.contributor) == ("my_data", "microdata", "turnover", "firm")
    assert list(spec.dimensions) == ["region", "size"]
    assert len(read_input(spec)) == len(RECORDS)


def test_cells(tmp_path):
    spec = drafted(tmp_path, f"no: yes,n_obs,sales,max\nAll,9,{SECRET}.5,4\na,4,5.5,3\nb,5,7.5,4\n")
    assert (spec.input.kind, spec.value, spec.contributor_count, spec.largest) == ("cells", "sales", "n_obs", ["max"])
    assert spec.dimensions["no: yes"].total == "All"


def test_a_crosstab(tmp_path):
    spec = drafted(tmp_path, "region,men,women,Total\na,1,20,21\nb,5,7,12\n")
    assert (spec.input.kind, spec.rules[0].rule) == ("cells", "small_count")
    assert len(read_input(spec)) == 6


def test_records_without_numbers_are_counted(tmp_path):
    assert drafted(tmp_path, "sex,age\nf,young\nm,old\nf,old\nf,old\n").value is None


def test_a_hierarchy_beside_the_data_and_negative_values(tmp_path):
    put(tmp_path / "region.hrc", "NA\nZürich\n")
    spec = drafted(tmp_path, as_text(ROWS).replace("15.0", "-15"))
    assert (spec.dimensions["region"].hierarchy, spec.signed) == (tmp_path / "region.hrc", True)


def test_what_the_file_leaves_open_is_left_to_the_user(tmp_path):
    spec = drafted(tmp_path, "firm;region;turnover\nf;a;1,234\ng;b;\nh;;5\n")
    assert (spec.input.decimal, spec.input.missing_codes, spec.input.missing_values) == (None, "error", "error")
    assert (tmp_path / "spec.yaml").read_text().count("NEEDED") == 3


def test_a_record_is_not_taken_for_the_header(tmp_path):
    with pytest.raises(InputError, match="start with a record"):
        drafted(tmp_path, as_text(RECORDS[3:]))


def test_the_shipped_schema_is_current(capsys):
    assert main(["schema"]) == 0
    assert capsys.readouterr().out == SCHEMA_PATH.read_text(), "cellsupp schema > cellsupp_dagster/spec/schema.json"


def test_the_schema_takes_good_specs_and_flags_bad_ones():
    validator = jsonschema.Draft202012Validator(json.loads(schema_text()))
    validator.check_schema(validator.schema)
    for path in DATA.glob("*.yaml"):
        validator.validate(yaml.safe_load(path.read_text()))
    validator.validate({**SPEC, "dimensions": {"region": None, "size": {"total": 0}}, "previous": "old.parquet"})
    assert not validator.is_valid({**SPEC, "supression": {}})
    assert not validator.is_valid({**SPEC, "rules": [{"rule": "p_percent"}]})
