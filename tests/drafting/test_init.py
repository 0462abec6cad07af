import json
from importlib import resources
from pathlib import Path

import jsonschema
import numpy as np
import pandas as pd
import pyreadstat
import pytest
import yaml

from cellsupp_dagster.cli import main
from cellsupp_dagster.drafting import draft_spec
from cellsupp_dagster.errors import InputError
from cellsupp_dagster.inputs.reading import read_input
from cellsupp_dagster.spec import load_spec
from cellsupp_dagster.spec.json_schema import schema_text
from cellsupp_dagster.table import validate_table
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


def tabulated(spec):
    return validate_table(read_input(spec), spec)


def breakdowns_of(dimension):
    return sorted((sorted(part.codes), part.complete) for part in dimension.breakdowns.values())


def schools():
    """A row per school, with two complete breakdowns of its pupils and one subgroup that has no complement."""
    random = np.random.default_rng(1)
    everyone = random.integers(100, 400, 30)
    female, black, poor = (random.integers(1, 99, 30) for _ in range(3))
    return pd.DataFrame(
        {
            "district": [f"D{at % 4}" for at in range(30)],
            "school_id": range(101, 131),
            "school_name": [f"School {at % 29}" for at in range(30)],
            **{"All students": everyone, "Female": female, "Male": everyone - female},
            **{"Black": black, "White": everyone - black, "Low income": poor},
        }
    )


SUBGROUPS = [(["Black", "White"], True), (["Female", "Male"], True), (["Low income"], False)]


def test_stacked_subgroups_become_breakdowns(tmp_path):
    rows = schools().melt(["district", "school_id", "school_name"], var_name="group", value_name="pupils")
    rows["pct"] = (100 * rows["pupils"] / np.tile(schools()["All students"], 6)).round(1)
    spec = drafted(tmp_path, rows.to_csv(index=False))
    school, group = spec.dimensions.values()
    assert (spec.input.kind, spec.value, group.total, breakdowns_of(group)) == (
        "cells",
        "pupils",
        "All students",
        SUBGROUPS,
    )
    assert (school.levels, school.labels) == (["district", "school_id"], "school_name")
    assert spec.derived["pct"].model_dump() == {"share": "pupils", "of": "group", "decimals": 1}


def test_subgroups_across_a_wide_sheet(tmp_path):
    sheet = schools()
    sheet["% low income"] = (100 * sheet["Low income"] / sheet["All students"]).round().astype(int).astype(str) + "%"
    spec = drafted(tmp_path, sheet.to_csv(index=False))
    assert (spec.dimensions["column"].total, breakdowns_of(spec.dimensions["column"])) == ("All students", SUBGROUPS)
    assert (spec.input.ignore, spec.derived["percent"].of) == (("% low income",), "column")
    assert spec.dimensions["school_id"].levels == ["district", "school_id"]


def test_a_wide_sheet_with_names_and_a_total_by_another_name(tmp_path):
    rows = ["code,name,Low,High,Sat,Pct high", "01,Oak,4,36,40,90", "02,Elm,20,20,40,50", "03,Ash 2,15,45,60,75"]
    spec = drafted(tmp_path, "\n".join(rows))
    assert (spec.dimensions["code"].labels, spec.dimensions["column"].total) == ("name", "Sat")
    assert (spec.input.ignore, list(spec.derived), tabulated(spec).size) == (("Pct high",), ["percent"], 12)


def test_those_who_did_not_pass_are_a_group_too(tmp_path):
    spec = drafted(tmp_path, "school,sat,passed,pass rate\nOak,40,39,97.5\nElm,40,20,50\nAsh,60,45,75\n")
    assert (spec.dimensions["column"].total, breakdowns_of(spec.dimensions["column"])) == ("sat", [(["passed"], False)])


def test_a_rate_of_a_population(tmp_path):
    spec = drafted(tmp_path, "area,population,deaths,rate\na,20000,3,15\nb,50000,40,80\nc,8000,10,125\n")
    assert (spec.protected_values, spec.values["population"].public) == (["deaths"], True)
    assert (spec.derived["rate"].ratio, spec.derived["rate"].per) == (("deaths", "population"), 100_000)


@pytest.mark.parametrize("total", ["Total", "Norway"])
def test_subtotals_are_not_drafted_as_breakdowns(tmp_path, total):
    wide = pd.DataFrame(np.random.default_rng(2).integers(5, 500, (12, 4)), columns=["N1", "N2", "S1", "S2"])
    wide = wide.assign(N=wide.N1 + wide.N2, S=wide.S1 + wide.S2, Total=wide.sum(axis=1), year=range(2010, 2022))
    wide = wide.rename(columns={"Total": total})
    spec = drafted(tmp_path, wide.melt("year", var_name="region", value_name="persons").to_csv(index=False))
    assert not spec.dimensions["region"].breakdowns
    assert "NEEDED: some are subtotals" in (tmp_path / "spec.yaml").read_text()


def survey(**columns):
    """Four years of 30 firms, with `columns` by firm in front."""
    random = np.random.default_rng(0)
    firms = pd.DataFrame({**columns, "region": random.choice(list("NSEW"), 30)})
    panel = firms.merge(pd.DataFrame({"year": range(2020, 2024)}), how="cross")
    return panel.assign(turnover=random.integers(100, 9999, len(panel)))


PLAIN_NAMES = [f"Acme {at}" for at in range(30)]


@pytest.mark.parametrize(
    ("columns", "contributor"),
    [
        ({"Firm Id": range(30), "Firm Name": PLAIN_NAMES}, "Firm Id"),
        ({"name": PLAIN_NAMES, "id": range(30)}, "id"),
        ({"vat_nr": range(30), "foretak": PLAIN_NAMES}, "vat_nr"),
        ({"company_name": PLAIN_NAMES}, "company_name"),
        ({"name": PLAIN_NAMES}, "name"),
        ({"wer": [f"{name} GmbH" for name in PLAIN_NAMES]}, "wer"),
        ({"code": range(30), "name": [f"{name} Ltd." for name in PLAIN_NAMES]}, "code"),
    ],
)
def test_firms_names_are_neither_a_dimension_nor_labels(tmp_path, columns, contributor):
    spec = drafted(tmp_path, survey(**columns).to_csv(index=False))
    assert (spec.contributor, spec.code_columns) == (contributor, ["region", "year", contributor])


@pytest.mark.parametrize("name", ["incl_prob", "sampling_rate", "trekksannsynlighet"])
def test_a_sampling_probability_is_not_the_value(tmp_path, name):
    spec = drafted(tmp_path, survey(firm=range(30), **{name: np.linspace(0.05, 1, 30)}).to_csv(index=False))
    assert (spec.value, spec.weight, list(spec.dimensions)) == ("turnover", None, ["region", "year"])
    assert f"1 / {name}" in (tmp_path / "spec.yaml").read_text()


def test_value_labels_are_drafted_as_labels(tmp_path):
    frame = survey(firm=range(30), kind=np.arange(30) % 3)
    pyreadstat.write_sav(frame, tmp_path / "a.sav", variable_value_labels={"kind": {0: "A", 1: "B", 2: "C"}})
    assert drafted(tmp_path, (tmp_path / "a.sav").read_bytes()).dimensions["kind"].labels == "kind_label"


def test_the_shipped_schema_is_current(capsys):
    assert main(["schema"]) == 0
    shipped = resources.files("cellsupp_dagster.spec") / "schema.json"
    assert capsys.readouterr().out == shipped.read_text(), "cellsupp schema > cellsupp_dagster/spec/schema.json"


def test_the_schema_takes_good_specs_and_flags_bad_ones():
    validator = jsonschema.Draft202012Validator(json.loads(schema_text()))
    validator.check_schema(validator.schema)
    for path in DATA.glob("*.yaml"):
        validator.validate(yaml.safe_load(path.read_text()))
    validator.validate({**SPEC, "dimensions": {"region": None, "size": {"total": 0}}, "previous": "old.parquet"})
    assert not validator.is_valid({**SPEC, "supression": {}})
    assert not validator.is_valid({**SPEC, "rules": [{"rule": "p_percent"}]})
