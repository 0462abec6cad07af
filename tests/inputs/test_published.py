"""Any tool's published table, as its reader sees it."""

import numpy as np
import pandas as pd
import pytest

from cellsupp_dagster.errors import InputError
from cellsupp_dagster.inputs.published import read_published
from tests.support.files import CELLS, as_workbook, put, spec_of


def published(folder, content, *figures, counts=False):
    spec = spec_of(folder, kind="cells", keys=CELLS) if counts else spec_of(folder)
    return read_published(put(folder / "theirs", content), spec, figures)


def shown(figure):
    return np.nan_to_num(figure.values, nan=-1).tolist()


def test_any_mark_is_a_suppression(tmp_path):
    table = published(tmp_path, "region;TURNOVER;flag\nTOTAL;1.234,5;\na;x;1\nb;;1\nc;(D);1\nd;0;\n")
    assert table.codes.to_dict("list") == {"region": ["Total", "a", "b", "c", "d"]}
    assert shown(table.figures["turnover"]) == [1234.5, -1, -1, -1, 0]
    assert table.figures["turnover"].marks.tolist() == ["", "x", "", "(D)", ""]
    assert not table.figures["turnover"].ranged.any()


@pytest.mark.parametrize(
    ("mark", "of_counts", "of_amounts"),
    [
        ("<5", (-np.inf, 4), (-np.inf, 5)),
        ("[n < 10]", (-np.inf, 9), (-np.inf, 10)),
        ("≤5", (-np.inf, 5), (-np.inf, 5)),
        ("5 or fewer", (-np.inf, 5), (-np.inf, 5)),
        (">95", (96, np.inf), (95, np.inf)),
        ("1-4", (1, 4), (1, 4)),
    ],
)
def test_a_mark_may_state_a_range(tmp_path, mark, of_counts, of_amounts):
    for counts, expected in ((True, of_counts), (False, of_amounts)):
        figure = published(tmp_path, f"region,turnover\na,{mark}\nb,70\n", counts=counts).figures["turnover"]
        assert (shown(figure), figure.ranged.tolist()) == ([-1, 70], [True, False])
        assert (figure.lowest[0], figure.highest[0]) == expected


@pytest.mark.parametrize("text", ["12p", "about 5", "<1,000", "5%"])
def test_other_text_with_a_digit_is_not_taken_for_a_suppression(tmp_path, text):
    with pytest.raises(InputError, match="row 2: turnover is not a number"):
        published(tmp_path, f"region;turnover\na;{text}\n")


def test_several_figures_and_the_other_columns(tmp_path):
    content = "region,region_label,staff,pct,note,note,empty\na,Zone 1,x,<5%,yes,,\nb,Zone 2,7,12.5 %,,no,\n"
    table = published(tmp_path, content, "turnover", "staff")
    assert {name: shown(figure) for name, figure in table.figures.items()} == {"staff": [-1, 7]}
    assert table.others == ["region_label", "pct", "note", "note (column 6)"]
    assert table.unexplained == ["pct"]
    assert (shown(table.figure("pct")), table.figure("pct").highest[0]) == ([-1, 12.5], 5)


def test_typed_columns(tmp_path):
    frame = pd.DataFrame({"region": ["a", "b"], "turnover": [1.5, None], "suppressed": [False, True]})
    table = published(tmp_path, frame.to_parquet())
    assert (shown(table.figures["turnover"]), table.others, table.unexplained) == ([1.5, -1], ["suppressed"], [])


def test_a_crosstab_with_labels_and_marks(tmp_path):
    rows = [["region", "region_label", "s", "Total"], ["a", "Alder", "<5", "1,248"], ["b", "Birch", None, 9]]
    table = published(tmp_path, as_workbook(a=rows), counts=True)
    assert table.codes.to_numpy().tolist() == [["a", "s"], ["a", "Total"], ["b", "Total"]]
    assert (shown(table.figures["turnover"]), table.figures["turnover"].highest[0]) == ([-1, 1248, 9], 4)
    assert table.text("region_label").tolist() == ["Alder", "Alder", "Birch"]
