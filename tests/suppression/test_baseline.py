"""How much `effort: standard` hides in generated tables. When the search gets better, lower the figures."""

from contextlib import nullcontext

import pytest

from tests.support.shapes import DENSE, both_steps, table, tuned

SLACK = 1.04  # any change to the search moves a small table's figure a little, either way

# Tables that are dense of themselves take too long for a test, so the small ones that stand for them skip the probe.
WAYS = {"sparse": None, "one_box": DENSE, "boxes": DENSE | {"LARGEST_BOX": 600}}


@pytest.mark.parametrize(
    ("way", "shape", "sizes", "counts", "baseline"),
    [
        ("sparse", "ragged", (41, 12), False, 60_987),
        ("sparse", "ragged", (41, 12), True, 627),
        ("sparse", "linked", (15, 12, 12), False, 6067),
        ("sparse", "flat", (9, 6, 5), True, 227),
        ("one_box", "flat", (5, 4, 4, 4), False, 62_567),
        ("one_box", "flat", (5, 4, 4, 4), True, 921),
        ("boxes", "flat", (14, 10, 8), False, 36_331),
        ("boxes", "flat", (14, 10, 8), True, 857),
    ],
)
def test_no_more_is_hidden_than_before(way, shape, sizes, counts, baseline):
    problem = table(shape, sizes, counts=counts)
    with tuned(**WAYS[way]) if WAYS[way] else nullcontext():
        _, cleaned = both_steps(problem)
    assert cleaned.dense == (way != "sparse")
    assert problem.objective(cleaned.hidden) <= SLACK * baseline
