"""JJ, the exchange format of the bare problem: cells, then linear equations."""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import scipy.sparse as sp
from numpy.typing import NDArray

from cellsupp_dagster.errors import InputError
from cellsupp_dagster.formats import limits
from cellsupp_dagster.formats.files import as_lines, read_text, sealed
from cellsupp_dagster.problem import Floats, Mask, Problem

_NUMBER = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_STATUSES = np.array(["s", "u", "m", "z", "w", "x"])  # sdcTable writes x for a secondary
_FIELDS = 9
_PRINTING_ERROR = 1e-9
_MORE_DECIMALS = 3  # tau-Argus writes values and bounds with the variable's decimals, and levels with so many more

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class JJ:
    """The file's content. Arrays are indexed by cell, and `equations @ value == right`."""

    value: Floats
    cost: Floats
    status: NDArray[np.str_]  # s safe, u primary, m secondary, z must be published, w is never published
    floor: Floats  # the bounds that the attacker knows
    ceiling: Floats
    lower: Floats
    upper: Floats
    sliding: Floats  # the least width of the attacker's interval
    equations: sp.csr_matrix
    right: Floats

    @classmethod
    def of(cls, problem: Problem) -> JJ:
        """JJ has no infinity, so a missing bound becomes one that is far beyond any value and level.

        Nor has it whole units, so a count without levels, which must be able to move by one, gets a sliding level.
        """
        far = 2 * float(np.abs(problem.value).max() + problem.upper.max() + problem.lower.max())
        primary = problem.sensitive | (problem.lower > 0) | (problem.upper > 0)
        sums = problem.equations @ problem.value  # not zero for a count of contributors, which need not add up
        return cls(
            value=problem.value,
            cost=problem.cost,
            status=np.select([primary, problem.forced, ~problem.movable], ["u", "m", "z"], "s"),
            floor=np.where(np.isinf(problem.room_below), -far, problem.value - problem.room_below),
            ceiling=np.where(np.isinf(problem.room_above), far, problem.value + problem.room_above),
            lower=problem.lower,
            upper=problem.upper,
            sliding=problem.units * (problem.sensitive & (problem.lower + problem.upper == 0)),
            equations=problem.equations,
            right=np.where(np.abs(sums) > _noise(problem.equations, problem.value), sums, 0.0),
        )

    @property
    def hidden(self) -> Mask:
        return np.isin(self.status, ["u", "m", "w"])

    @property
    def width(self) -> Floats:
        """The sliding levels that count, which are the primaries'."""
        return self.sliding * (self.status == "u")

    def count(self, status: str) -> int:
        return int((self.status == status).sum())

    def problem(self) -> Problem:
        """Without the sliding levels. The file's secondaries stay hidden, and no zero becomes one."""
        primary = self.status == "u"
        known = (self.status == "z") | ((self.status == "s") & (self.value == 0))
        below, above = np.maximum(self.value - self.floor, 0.0), np.maximum(self.ceiling - self.value, 0.0)
        noise = _PRINTING_ERROR * np.abs(self.value)
        return Problem(
            equations=self.equations,
            value=self.value,
            room_below=np.where(known, 0.0, below),
            room_above=np.where(known, 0.0, above),
            cost=self.cost,
            forced=self.hidden,
            sensitive=primary,
            lower=primary * _within(self.lower, below, noise),
            upper=primary * _within(self.upper, above, noise),
        )

    def with_pattern(self, hidden: Mask) -> JJ:
        return replace(self, status=np.where(hidden & ~self.hidden, "m", self.status))


def _within(level: Floats, room: Floats, error: Floats | float) -> Floats:
    """A level that reaches the bound must not pass it by an error of printing."""
    return np.where(level <= room + error, np.minimum(level, room), level)


def _noise(equations: sp.csr_matrix, value: Floats) -> Floats:
    return _PRINTING_ERROR * (abs(equations) @ np.abs(value))


class _Tokens:
    """The file as a stream of numbers, in which a status is NaN."""

    def __init__(self, path: Path) -> None:
        self.name = path.name
        data = read_text(path).translate(bytes.maketrans(b"():", b"   "))
        lines = pc.ascii_split_whitespace(as_lines(data))
        words = lines.flatten()
        filled = pc.not_equal(words, "")
        words, self._rows = words.filter(filled), pc.list_parent_indices(lines).filter(filled)
        numeric = pc.match_substring_regex(words, _NUMBER)
        self.words, self.numbers = words, pc.if_else(numeric, words, None).cast(pa.float64()).to_numpy(False)

    def error(self, at: int, problem: str) -> InputError:
        return InputError(f"{self.name}, row {self._rows[int(at)].as_py() + 1}: {problem}")

    def need(self, count: int) -> None:
        if count > len(self.numbers):
            raise InputError(f"{self.name} ends early. Is it truncated?")

    def count(self, at: int, what: str) -> int:
        self.need(at + 1)
        if not (self.numbers[at] >= 0 and self.numbers[at].is_integer()):
            raise self.error(at, f"expected the number of {what}.")
        return int(self.numbers[at])

    def decimals(self, at: NDArray[np.integer]) -> int:
        """The most that any of these numbers is written with. 1.5e-07 has eight."""
        parts = pc.extract_regex(self.words.take(at), r"^[^.eE]*\.?(?P<fraction>\d*)(?:[eE]\+?(?P<power>-?\d{1,3}))?")
        power = pc.replace_substring_regex(parts.field("power"), "^$", "0").cast(pa.int64())
        return int((pc.binary_length(parts.field("fraction")).to_numpy() - power.to_numpy()).max(initial=0))

    def require(self, holds: Mask, starts: NDArray[np.integer], problem: str) -> None:
        if not holds.all():
            raise self.error(starts[holds.argmin()], problem)


@sealed
def read_jj(path: Path) -> JJ:
    tokens = _Tokens(Path(path))
    tokens.need(2)
    if tokens.numbers[0] != 0:
        raise tokens.error(0, "a JJ file starts with a line that holds 0.")
    size = tokens.count(1, "cells")
    if not 0 < size <= limits.MAX_CELLS:
        raise tokens.error(1, f"there are no cells, or they are past the limit of {limits.MAX_CELLS:,}.")
    end = 2 + _FIELDS * size
    tokens.need(end)
    starts = np.arange(2, end, _FIELDS)
    index, value, cost, _, floor, ceiling, lower, upper, sliding = tokens.numbers[2:end].reshape(size, _FIELDS).T.copy()
    status = pc.index_in(pc.ascii_lower(tokens.words.take(starts + 3)), pa.array(_STATUSES)).fill_null(-1).to_numpy()
    amounts = np.array([cost, lower, upper, sliding])
    well_formed = (
        (index == np.arange(size)) & (status >= 0) & np.isfinite([value, floor, ceiling, *amounts]).all(axis=0)
    )
    tokens.require(
        well_formed, starts, "expected the next index from 0, value, cost, s/u/m/z, two bounds and three levels."
    )
    tokens.require(amounts.min(axis=0) >= 0, starts, "a cost or a protection level is negative.")
    noise = _PRINTING_ERROR * np.abs(value)
    tokens.require((floor - noise <= value) & (value <= ceiling + noise), starts, "the value is outside its bounds.")
    decimals = tokens.decimals(starts + 1)
    step = 10.0**-decimals
    equations, right = _equations(tokens, end, value, step)
    if tokens.decimals(np.r_[starts + 6, starts + 7]) == decimals + _MORE_DECIMALS:
        # tau-Argus widens a bound to its level, and then rounds the bound and the value, each by up to half a step.
        lower = _within(lower, np.maximum(value - floor, 0.0), np.nextafter(step, 0) - noise)
        upper = _within(upper, np.maximum(ceiling - value, 0.0), np.nextafter(step, 0) - noise)
    letters = np.where(_STATUSES == "x", "m", _STATUSES)[status]
    return JJ(value, cost, letters, floor, ceiling, lower, upper, sliding, equations, right)


def _equations(tokens: _Tokens, at: int, value: Floats, step: float) -> tuple[sp.csr_matrix, Floats]:
    """Each value may have been rounded to a multiple of `step`."""
    count = tokens.count(at, "equations")
    tokens.need(at + 1 + 2 * count)
    starts = np.empty(count + 1, dtype=np.int64)
    starts[0] = at + 1
    for row in range(count):
        start = int(starts[row])
        end = start + 2 + 2 * tokens.count(start + 1, "terms")
        tokens.need(end)
        starts[row + 1] = end
    if starts[-1] < len(tokens.numbers):
        raise tokens.error(starts[-1], f"there is more after the last of the {count:,} equations.")
    pairs = np.arange(starts[0], starts[-1], 2)
    terms = pairs[~np.isin(pairs, starts)]
    cell, coefficient, right = tokens.numbers[terms], tokens.numbers[terms + 1], tokens.numbers[starts[:-1]]
    is_cell = (cell >= 0) & (cell < len(value)) & (cell == np.floor(cell))
    tokens.require(is_cell & np.isfinite(coefficient), terms, "expected terms such as 7 (-1), each naming a cell.")
    rows = np.searchsorted(starts, terms) - 1
    equations = sp.csr_matrix((coefficient, (rows, cell.astype(np.int64))), shape=(count, len(value)))
    equations.eliminate_zeros()
    with np.errstate(all="ignore"):
        gap = np.abs(equations @ value - right) - _noise(equations, value)
        holds = gap < abs(equations) @ np.full(len(value), step / 2)
    tokens.require((holds | (gap <= 0)) & np.isfinite(right), starts, "the cells' values do not satisfy this equation.")
    if rounded := int((gap > 0).sum()):
        _log.warning(
            "%s: %d equations hold only if the values were rounded. They are taken as printed.", tokens.name, rounded
        )
    return equations, right


def write_jj(content: JJ) -> bytes:
    size, equations = len(content.value), content.equations
    amounts = (content.floor, content.ceiling, content.lower, content.upper, content.sliding)
    cells = pc.binary_join_element_wise(
        *map(_text, (np.arange(size), content.value, content.cost)), pa.array(content.status), *map(_text, amounts), " "
    )
    row = np.repeat(np.arange(equations.shape[0]), np.diff(equations.indptr))
    order = np.lexsort((equations.indices, equations.data > 0, row))  # other tools expect the total first
    terms = pc.binary_join_element_wise(_text(equations.indices[order]), " (", _text(equations.data[order]), ")", "")
    sums = pc.binary_join(pa.ListArray.from_arrays(equations.indptr.astype(np.int32), terms), " ")
    rows = pc.binary_join_element_wise(_text(content.right), _text(np.diff(equations.indptr)), ":", sums, " ")
    return "\n".join(["0", str(size), *cells.to_pylist(), str(len(rows)), *rows.to_pylist(), ""]).encode()


def _text(numbers: NDArray[np.number]) -> pa.Array:
    return pa.array(numbers).cast(pa.string())
