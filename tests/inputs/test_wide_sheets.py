"""Cross-tabs with columns of names and percentages among their codes."""

import pytest
import yaml

from cellsupp_dagster.errors import InputError
from cellsupp_dagster.inputs.ratios import named_like_a_ratio
from tests.support.files import CELLS, read

SHEET = "region,name,Below,Above,Total,Pct above\na,Area 1,5,45,50,90\nb,Area 2,10,20,30,67\nc,Area 3,20,60,80,75\n"


def codes(folder, content, **options):
    return set(read(folder, content, kind="cells", across="size", keys=CELLS, **options)["size"])


@pytest.mark.parametrize("content", [SHEET, SHEET.replace(",90", ",90.0%").replace(",67", ",66.7%")])
def test_the_error_gives_the_line_that_leaves_them_out(tmp_path, content):
    with pytest.raises(InputError, match="'name' holds names and 'Pct above' holds 'Above' over 'Total'") as caught:
        codes(tmp_path, content)
    pasted = yaml.safe_load(str(caught.value).splitlines()[1])
    assert codes(tmp_path, content, **pasted) == {"Below", "Above", "Total"}


def test_a_percentage_of_something_else_gets_a_warning(tmp_path, caplog):
    assert "Pct above" in codes(tmp_path, SHEET.replace(",90", ",12"), ignore=["NAME"])
    assert "If it holds percentages, list it under input.ignore" in caplog.text


def test_a_misspelt_column_is_not_ignored_silently(tmp_path):
    with pytest.raises(InputError, match="ignore names 'Pct abve'"):
        codes(tmp_path, SHEET, ignore=["name", "Pct abve"])


def test_which_names_suggest_a_ratio():
    assert all(map(named_like_a_ratio, ["% passed", "Passed %", "Passed (%)", "pass_rate", "Deaths per 1000"]))
    assert not any(map(named_like_a_ratio, ["0-10%", "over 50 %", "Persons", "Moderate", "Shareholders"]))
