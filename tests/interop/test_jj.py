import numpy as np
import pandas as pd
import pytest

from cellsupp_dagster.cli import main
from cellsupp_dagster.errors import InputError
from cellsupp_dagster.formats.argus.jj import read_jj, write_jj
from tests.support.argus import JJ
from tests.support.files import CELLS, put, spec_file

# 2 y0 + y1 - 3 y2 = 5 and y1 + y3 - y4 = 0: no table has these equations.
GENERAL = """0\n5
0 10 1 u 0 100 3 3 0\n1 15 1 s 0 100 0 0 0\n2 10 9 s 0 100 0 0 0\n3 7 1 s 0 100 0 0 0\n4 22 5 s 0 100 0 0 0
2\n5 3 : 0 (2) 1 (1) 2 (-3)\n0 3 : 1 (1) 3 (1) 4 (-1)"""


def solve(tmp_path, text, *settings):
    """The exit status, and the secondaries if there is a solution."""
    out = tmp_path / "out.jj"
    status = main(
        ["jj", "solve", str(put(tmp_path / "in.jj", text)), str(out), "-q", *(f"--set={s}" for s in settings)]
    )
    if status:
        assert not out.exists()
        return status, None
    assert main(["jj", "audit", str(out)]) == 0
    return status, np.flatnonzero(read_jj(out).status == "m").tolist()


def audit(tmp_path, text):
    return main(["jj", "audit", str(put(tmp_path / "in.jj", text))])


def hiding(text, *cells):
    lines = text.split("\n")
    for cell in cells:
        lines[cell + 2] = lines[cell + 2].replace(" s ", " m ")
    return "\n".join(lines)


def test_writing_keeps_everything(tmp_path):
    assert write_jj(read_jj(put(tmp_path / "a.jj", JJ))).decode() == JJ.replace("0.0 3", "0 3")


@pytest.mark.parametrize("method", ["auto", "exact", "h2"])
def test_a_table_is_solved(tmp_path, method):
    assert solve(tmp_path, JJ, f"suppression.method={method}") == (0, [1, 3, 4])
    assert (tmp_path / "out.jj").stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize("method", ["auto", "exact", "h1", "h2"])
def test_any_linear_system_is_solved(tmp_path, method):
    assert solve(tmp_path, GENERAL, f"suppression.method={method}") == (0, [1, 3])


def test_the_audit_reads_levels_bounds_and_coefficients(tmp_path, capsys):
    assert audit(tmp_path, JJ) == 1
    assert "cell 0 " in capsys.readouterr().err
    square = hiding(JJ, 1, 3, 4)
    assert audit(tmp_path, square) == 0
    assert audit(tmp_path, square.replace("1000 5 5", "1000 11 5")) == 1
    assert audit(tmp_path, square.replace("4 10 10 m 0", "4 10 10 m 6")) == 1
    assert audit(tmp_path, hiding(GENERAL, 1, 3).replace("100 3 3", "100 4 3")) == 1


def test_sliding_levels(tmp_path):
    assert audit(tmp_path, hiding(JJ, 1, 3, 4).replace("5 5 0", "5 5 40")) == 0
    assert audit(tmp_path, hiding(JJ, 1, 3, 4).replace("5 5 0", "5 5 41")) == 1
    assert solve(tmp_path, JJ.replace("5 5 0", "5 5 41"))[0] == 0


def test_must_publish_cells_are_avoided_or_named(tmp_path, capsys):
    assert solve(tmp_path, JJ.replace("30 s", "30 z").replace("2 50 50 s", "2 50 50 z")) == (1, None)
    assert "cell 0 cannot be protected" in capsys.readouterr().err
    assert 4 not in solve(tmp_path, JJ.replace("10 10 s", "10 10 z"))[1]


@pytest.mark.parametrize("setting", ["suppression.cost=count", "suppression.metod=h2", "name=a"])
def test_settings_that_do_not_apply_are_refused(tmp_path, setting):
    assert solve(tmp_path, JJ, setting) == (2, None)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0\n9", "1\n9", "row 1: a JJ file starts"),
        ("1 30 30 s", "1 30 30 q", "row 4: expected the next index"),
        ("1 30 30 s", "2 30 30 s", "row 4: expected the next index"),
        ("1 30 30 s 0", "1 30 30 s 31", "row 4: the value is outside"),
        ("5 5 0", "-5 5 0", "row 3: a cost or a protection level is negative"),
        ("1 30 30", "1 32 30", "row 13: the cells' values do not satisfy"),
        ("3 (1) 4 (1)", "3 (1) 9 (1)", "row 14: expected terms"),
        ("\n6\n", "\n5\n", "row 18: there is more"),
        ("\n6\n", "\n7\n", "truncated"),
    ],
)
def test_errors(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read_jj(put(tmp_path / "a.jj", JJ.replace(old, new)))


def test_an_exported_release_is_the_same_problem(tmp_path):
    spec, bare = (
        str(spec_file(tmp_path, keys={"suppression": {"insiders": "none", "method": "exact"}})),
        tmp_path / "a.jj",
    )
    assert main(["jj", "export", spec, str(bare)]) == 0
    assert main(["run", spec, "--out", str(tmp_path), "-q"]) == 0
    cells = pd.read_parquet(tmp_path / "confidential" / "sample.cells.parquet")
    assert read_jj(bare).value.tolist() == cells["turnover"].tolist()
    secondaries = np.flatnonzero(cells["status"] == "secondary").tolist()
    assert solve(tmp_path, bare.read_text(), "suppression.method=exact") == (0, secondaries)


def test_an_exported_count_has_its_floor(tmp_path):
    """x x x 20 with a total of 23 gives the three ones away, as each has a row."""
    data = "region,turnover\na,1\nb,1\nc,1\nd,20\n"
    spec = spec_file(tmp_path, data, kind="cells", keys={**CELLS, "dimensions": {"region": {}}})
    assert main(["jj", "export", str(spec), str(tmp_path / "a.jj"), "-q"]) == 0
    exported = read_jj(tmp_path / "a.jj")
    assert exported.floor.tolist() == [4, 1, 1, 1, 1]
    assert exported.lower.tolist() == [0] * 5
    assert main(["jj", "audit", str(tmp_path / "a.jj")]) == 1
    assert solve(tmp_path, (tmp_path / "a.jj").read_text()) == (0, [4])


def test_a_count_without_levels_is_exported_with_a_width_of_one(tmp_path):
    keys = {**CELLS, "dimensions": {"region": {}}, "rules": [{"rule": "small_count", "n": 3, "protection": "exact"}]}
    spec = spec_file(tmp_path, "region,turnover\na,1\nd,20\n", kind="cells", keys=keys)
    assert main(["jj", "export", str(spec), str(tmp_path / "a.jj"), "-q"]) == 0
    exported = read_jj(tmp_path / "a.jj")
    assert (exported.lower + exported.upper + exported.sliding).tolist() == [0, 1, 0]


def test_several_figures_are_not_exported(tmp_path, capsys):
    spec = spec_file(tmp_path, keys={"value": None, "values": {"turnover": {}, "firms": {"count": "contributors"}}})
    assert main(["jj", "export", str(spec), str(tmp_path / "a.jj")]) == 2
    assert "several figures" in capsys.readouterr().err


def as_tau_argus_writes(values, lower, decimals):
    """The sample's table with other inner values. The primary's lower bound is just where its level reaches."""
    a, b, c, d = values
    cells = [a, b, a + b, c, d, c + d, a + c, b + d, a + b + c + d]
    lines = [
        f"{at} {value:.{decimals}f} 1 {'s' if at else 'u'} {0 if at else value - lower:.{decimals}f} 1000 "
        f"{0 if at else lower:.{decimals + 3}f} {0 if at else 1:.{decimals + 3}f} 0"
        for at, value in enumerate(cells)
    ]
    return "\n".join(["0", "9", *lines, *JJ.split("\n")[11:]])


@pytest.mark.parametrize("decimals", [0, 2])
def test_values_may_be_rounded_to_their_decimals(tmp_path, decimals, caplog):
    step = 10.0**-decimals
    text = as_tau_argus_writes([value + 0.4 * step for value in (20, 30, 40, 10)], 5 + 0.8 * step, decimals)
    assert audit(tmp_path, text) == 1
    assert "rounded" in caplog.text
    assert solve(tmp_path, text)[0] == 0
    with pytest.raises(InputError, match="do not satisfy"):
        read_jj(put(tmp_path / "a.jj", text.replace(f"\n1 {30:.{decimals}f}", f"\n1 {30 + 4 * step:.{decimals}f}")))


def test_a_level_past_its_bound_is_not_put_down_to_rounding_in_an_exact_file(tmp_path):
    assert audit(tmp_path, hiding(JJ, 1, 3, 4).replace("u 0 1000 5 5", "u 15 1000 5 5")) == 0
    assert audit(tmp_path, hiding(JJ, 1, 3, 4).replace("u 0 1000 5 5", "u 15 1000 5.5 5")) == 1


def test_a_cell_that_is_never_published_protects_and_keeps_its_status(tmp_path):
    text = JJ.replace("2 50 50 s", "2 50 50 w").replace("5 50 50 s", "5 50 50 w")
    assert solve(tmp_path, text) == (0, [3])
    assert np.flatnonzero(read_jj(tmp_path / "out.jj").status == "w").tolist() == [2, 5]
