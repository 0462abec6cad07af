"""How an earlier release enters the problem."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from cellsupp_dagster.attacker import cell_namer
from cellsupp_dagster.errors import InputError, ProtectionError
from cellsupp_dagster.table import hierarchy
from tests.support.tabulated import build, frame

# (1, p) is the one primary, and the earlier release hid its rectangle.
DATA = frame("a b x", ("1", "p", 100), *[(a, b, 50) for a in "123" for b in "pqr" if (a, b) != ("1", "p")] * 4)
RECTANGLE = {"1 p", "1 q", "2 p", "2 q"}


def release(built, folder, hidden=RECTANGLE, *, cells=False, version="1", name="old"):
    """Write the files of a release by hand, and return its entry for `previous`."""
    table, primaries, mask = built.table, built.primaries, built.mask(*hidden)
    labels = table.labels().astype(str)
    labels.assign(x=np.where(mask, np.nan, table.value)).to_csv(folder / f"{name}.csv", index=False)
    if not cells:
        return {"published": str(folder / f"{name}.csv")}
    status = np.select([primaries.primary, mask], ["primary", "secondary"], "safe")
    facts = labels.assign(x=table.value, status=status, lower=primaries.lower, upper=primaries.upper)
    footer = {"cellsupp.format_version": version, "cellsupp.hierarchies": hierarchy.to_json(table.dimensions)}
    pq.write_table(pa.table(facts).replace_schema_metadata(footer), folder / f"{name}.parquet")
    return {"published": str(folder / f"{name}.csv"), "cells": str(folder / f"{name}.parquet")}


def revised(row, amount):
    return DATA.assign(x=DATA.x.where(DATA.index != row, amount))


def auxiliary(built):
    cells = range(built.table.size, built.problem.size)
    names = map(cell_namer(built.table, built.spec), cells)
    return {name.partition(" of ")[0]: built.problem.value[cell] for name, cell in zip(names, cells, strict=True)}


@pytest.mark.parametrize("cells", [False, True])
def test_what_was_shown_is_known_and_what_was_hidden_stays_so(tmp_path, cells):
    built = build(DATA, previous=[release(build(DATA), tmp_path, cells=cells)])
    problem = built.problem
    assert built.where(problem.movable) == built.where(problem.forced) == built.where(problem.upper > 0) == RECTANGLE
    assert built.where(problem.sensitive) == {"1 p"}
    assert auxiliary(built) == {}


@pytest.mark.parametrize("cells", [False, True])
def test_a_revised_hidden_cell_is_another_unknown(tmp_path, cells, caplog):
    built = build(revised(0, 170), previous=[release(build(DATA), tmp_path, cells=cells)])
    assert auxiliary(built) == {"(a=1, b=p)": pytest.approx(100)}
    assert ("is an estimate" in caplog.text) == (not cells)
    assert built.where(built.problem.movable) == RECTANGLE | {"1 Total", "Total p", "Total Total"}
    assert built.problem.lower[-1] == (10 if cells else 0)
    assert built.problem.insiders.owner[-1] == built.by_name(built.problem.insiders.owner)["1 p"] == 0


def test_one_old_value_is_one_unknown_in_every_release_and_known_if_any_showed_it(tmp_path):
    first, second = (release(build(DATA), tmp_path, cells=True, name=name) for name in ("first", "second"))
    assert list(auxiliary(build(revised(1, 70), previous=[first, second]))) == ["(a=1, b=q)"]
    other = release(build(DATA), tmp_path, {"1 p", "1 r", "2 p", "2 r"})
    assert auxiliary(build(revised(1, 70), previous=[first, other])) == {}


def test_a_cell_that_the_earlier_file_gave_away_needs_no_protection(tmp_path):
    entry = release(build(DATA), tmp_path, RECTANGLE | {"3 r"})
    built = build(DATA, previous=[entry])
    assert built.where(built.problem.upper > 0) == RECTANGLE
    built = build(DATA, previous=[entry], overrides=[{"cell": {"a": "3", "b": "r"}, "status": "publish"}])
    assert built.where(built.problem.forced) == RECTANGLE


def test_a_primary_that_was_shown_is_refused_even_if_it_was_rounded(tmp_path):
    entry = release(build(DATA), tmp_path, set())
    for data in (DATA, revised(0, 100.3)):
        with pytest.raises(ProtectionError, match=r"\(a=1, b=p\) is primary, but an earlier release showed"):
            _ = build(data, previous=[entry]).problem


def test_a_cell_that_was_hidden_cannot_be_made_public(tmp_path):
    overrides = [{"cell": {"a": "2", "b": "q"}, "status": "publish"}]
    with pytest.raises(ProtectionError, match=r"\(a=2, b=q\) is hidden in an earlier release"):
        _ = build(DATA, previous=[release(build(DATA), tmp_path)], overrides=overrides).problem


def test_a_dimension_that_the_earlier_file_lacks_stands_at_its_total(tmp_path):
    built = build(DATA.assign(c="u"), previous=[release(build(DATA), tmp_path)])
    assert built.where(built.problem.forced & ~built.primaries.primary) == {"1 q Total", "2 p Total", "2 q Total"}


@pytest.mark.parametrize("cells", [False, True])
def test_a_dimension_that_today_s_spec_lacks_comes_from_the_cells_file_or_is_declared(tmp_path, cells):
    (tmp_path / "b.csv").write_text("code,parent\nB,All\np,B\nq,B\nr,All\n")
    b = {"hierarchy": str(tmp_path / "b.csv"), "total": "All"}
    entry = release(build(DATA, dimensions={"a": {}, "b": b}), tmp_path, cells=cells)
    built = build(DATA.drop(columns="b"), previous=[entry if cells else entry | {"dimensions": {"b": b}}])
    assert list(auxiliary(built)) == ["(a=1, b=p)", "(a=1, b=q)", "(a=2, b=p)", "(a=2, b=q)"]
    assert not built.problem.movable[: built.table.size].any()
    assert built.problem.equations.shape[0] == built.table.equations.shape[0] + 4
    with pytest.raises(InputError, match="not the sum of its parts along b"):
        _ = build(
            DATA.drop(columns="b"), previous={"published": entry["published"], "dimensions": {"b": {"total": "All"}}}
        ).problem


def test_a_level_added_since_is_skipped(tmp_path):
    dimensions = {"a": {"levels": ["top", "a"]}, "b": {}}
    data = DATA.assign(top=DATA.a.map({"1": "X", "2": "Y", "3": "Y"}))
    built = build(data, dimensions=dimensions, previous=[release(build(DATA), tmp_path)])
    added = built.problem.equations[built.table.equations.shape[0] :].toarray()
    assert sorted(sorted(built.where(row)) for row in added) == [
        ["1 p", "1 q"], ["1 p", "2 p"], ["1 q", "2 q"], ["2 p", "2 q"],
    ]  # fmt: skip


def test_a_code_that_vanished_from_a_hierarchy_needs_the_cells_file(tmp_path):
    data = DATA.assign(top="X")
    options = {"dimensions": {"a": {"levels": ["top", "a"]}, "b": {}}}
    entry = release(build(data, **options), tmp_path, cells=True)
    assert auxiliary(build(data[data.a != "2"], previous=[entry], **options)) == {"(a=2, b=p)": 200, "(a=2, b=q)": 200}
    with pytest.raises(InputError, match=r"a has the code 2 .* cells file"):
        _ = build(data[data.a != "2"], previous=entry["published"], **options).problem
    flat = build(DATA[DATA.a != "2"], previous=[release(build(DATA), tmp_path)])
    assert auxiliary(flat) == pytest.approx({"(a=2, b=p)": 200, "(a=2, b=q)": 200})


def test_files_that_cannot_be_placed_are_refused(tmp_path):
    entry = release(build(DATA), tmp_path, cells=True)
    pd.read_csv(entry["published"]).dropna().to_csv(tmp_path / "gaps.csv", index=False)
    other = release(build(revised(8, 51)), tmp_path, cells=True, name="other")
    faults = {
        "must have a row for each cell that it hid": {"published": str(tmp_path / "gaps.csv")},
        "Name a matching pair": entry | {"cells": other["cells"]},
        "no Parquet file": entry | {"cells": entry["published"]},
        "format version": release(build(DATA), tmp_path, cells=True, version="2", name="newer"),
        "a dimension that today's spec lacks": release(build(DATA.assign(c="u")), tmp_path, name="wider"),
    }
    for words, previous in faults.items():
        with pytest.raises(InputError, match=words):
            _ = build(DATA, previous=[previous]).problem
