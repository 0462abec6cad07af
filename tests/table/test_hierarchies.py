"""Trees, their order, and what is wrong with them."""

import numpy as np
import pytest

from cellsupp_dagster.errors import InputError
from cellsupp_dagster.table import Dimension
from tests.support.tabulated import CELLS, FEW, build, frame


def tree(tmp_path, links, name="tree.csv"):
    (tmp_path / name).write_text("code,parent\n" + links.replace(" ", "\n"))
    return str(tmp_path / name)


def test_a_ragged_tree_keeps_its_file_order_and_has_no_empty_cell(tmp_path):
    path = tree(tmp_path, "Z,Total A,Total Z2,Z Z1,Z Z11,Z1 Z12,Z1 unused,Z")
    built = build(frame("a x", ("A", 1), ("Z11", 2), ("Z12", 4), ("Z2", 8)), dimensions={"a": {"hierarchy": path}})
    assert list(built.by_name(built.table.value).items()) == [
        ("Total", 15), ("Z", 14), ("Z2", 8), ("Z1", 6), ("Z11", 2), ("Z12", 4), ("A", 1),
    ]  # fmt: skip
    assert built.table.equations.toarray().tolist() == [
        [-1, 1, 0, 0, 0, 0, 1], [0, -1, 1, 1, 0, 0, 0], [0, 0, 0, -1, 1, 1, 0],
    ]  # fmt: skip
    assert built.table.dimensions[0].depth.tolist() == [0, 1, 2, 2, 3, 3, 2, 1]


def test_levels_are_sorted_text_and_a_repeated_code_is_one():
    data = frame("top low x", ("X", "X", 1), ("NA", "1", 2), ("NA", "01", 4))
    built = build(data, dimensions={"a": {"levels": ["top", "low"], "total": "All"}})
    assert built.names == ["All", "NA", "01", "1", "X"]


def test_one_level_beside_a_file_only_names_the_column(tmp_path):
    dimension = {"hierarchy": tree(tmp_path, "A,Total 1,A 2,A"), "levels": ["code"]}
    data = frame("code x n", ("A", 3, 6), ("1", 1, 3), ("2", 2, 3))
    built = build(data, dimensions={"a": dimension}, input=CELLS, contributor_count="n", rules=FEW)
    assert built.table.equations.shape == (2, 4)


def test_cells_may_spell_out_their_levels():
    data = frame("top low x n", ("Total", "Total", 7, 9), ("A", "Total", 3, 5), ("B", "B", 4, 4), ("A", "1", 3, 5))
    built = build(data, dimensions={"a": {"levels": ["top", "low"]}}, input=CELLS, contributor_count="n", rules=FEW)
    assert built.by_name(built.table.value) == {"Total": 7, "A": 3, "1": 3, "B": 4}


@pytest.mark.parametrize(
    ("links", "words"),
    [
        ("1,Total A,B B,C C,A D,C", "cycle, for A is"),
        ("A,Total B,Total 1,A 1,B", "1 is under both A and B"),
        ("A,Total 1,A Total,A", "Total is the code of the total, and also a code under A"),
        ("1,All", "set total: All"),
        ("A,Total 2,A", "row 1: 1 is not in the hierarchy of a"),
        ("1,Total 11,1", "row 1: 1 has codes under it"),
    ],
)
def test_a_fault_is_named(tmp_path, links, words):
    with pytest.raises(InputError, match=words):
        build(frame("a x", ("1", 5)), dimensions={"a": {"hierarchy": tree(tmp_path, links)}})


def test_a_record_cannot_have_the_total_as_its_code():
    with pytest.raises(InputError, match=r"row 2: Total is the code of the total of a"):
        build(frame("a x", ("1", 5), ("Total", 5)))


def test_depth_is_limited():
    with pytest.raises(InputError, match="past the limit of 30 levels"):
        Dimension.from_links("a", "0", {"tree.csv": [(str(at + 1), str(at)) for at in range(100_000)]})


OVERLAPPING = frame("coast state a x", ("sea", "N", "1", 1), ("land", "N", "2", 2), ("sea", "S", "3", 4))


def test_several_hierarchies_share_their_leaves(tmp_path):
    files = [
        tree(tmp_path, "N,Total S,Total 1,N 2,N 3,S"),
        tree(tmp_path, "land,Total sea,Total 2,land 1,sea 3,sea", "2.csv"),
    ]
    for dimension in (
        {"levels": [["state", "a"], ["coast", "a"]]},
        {"hierarchy": files},
        {"hierarchy": files[0], "levels": ["coast", "a"]},
    ):
        built = build(OVERLAPPING, dimensions={"a": dimension})
        assert built.names == ["Total", "N", "1", "2", "S", "3", "land", "sea"]
        assert built.table.value.tolist() == [7, 3, 1, 2, 4, 4, 2, 5]
        assert built.table.contributors.tolist() == [3, 2, 1, 1, 1, 1, 1, 2]
        assert not (built.table.equations @ built.table.value).any()
        assert np.linalg.matrix_rank(built.table.equations.toarray()) == 8 - 3


@pytest.mark.parametrize(
    ("links", "words"),
    [
        ("sea,Total 1,sea 3,sea", "lacks the code 2. The first hierarchy"),
        ("N,Total 2,Total 1,N 3,N", "N stands for other leaves"),
    ],
)
def test_hierarchies_that_disagree_are_refused(tmp_path, links, words):
    with pytest.raises(InputError, match=words):
        build(OVERLAPPING, dimensions={"a": {"hierarchy": tree(tmp_path, links), "levels": ["state", "a"]}})
