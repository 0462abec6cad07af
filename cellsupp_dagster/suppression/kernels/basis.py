"""The basis of an LP, over the equations that it has reached so far. Each of those has a *slot*.

The inverse is explicit, with a bit for each entry that may be non-zero, by row and by column. Its entries are
small fractions, so it is never refactored; a witness's residual is checked instead.

This is the revised simplex method with an explicit inverse (Chvátal, Linear Programming, 1983, chapter 7). An equation
that has no slot is met by its slack at zero, and its row of the inverse is that of the identity.
"""

from __future__ import annotations

import numpy as np

from cellsupp_dagster.problem import Floats
from cellsupp_dagster.suppression import tuning
from cellsupp_dagster.suppression.kernels.compiling import Bits, Ids, Struct, inner, trailing_zeros
from cellsupp_dagster.suppression.kernels.model import Model

ZERO = 1e-11  # in levels: anything smaller is rounding error
TRACE = 1e-200  # added to a running sum, so that only an untouched one is zero
_ONE = np.uint64(1)


class Basis(Struct):
    slots: int
    stride: int  # the most slots there can be
    words: int  # of bits, for a row or column
    work: int
    last: int  # the work at which any LP gives up; another thread may lower it
    slot_of: Ids  # by equation, or -1

    # by slot
    equation: Ids
    basic: Ids  # the simplex's name for the variable, or -1 for the equation's slack
    x: Floats
    low: Floats
    high: Floats
    norm: Floats  # squared, of the inverse's row
    first_term: Ids  # -1 until the simplex has loaded the equation
    end_term: Ids

    inverse: Floats
    row_bits: Bits
    column_bits: Bits

    # the row last gathered, and scratch for a column
    length: int
    row_slot: Ids
    row_value: Floats
    column_slot: Ids
    column: Floats
    changed: Bits

    def __init__(self, equations: int) -> None:
        stride = min(tuning.MOST_SLOTS, equations) | 1  # an odd stride spreads the rows over the cache
        super().__init__(stride=stride, words=stride // 64 + 1, last=tuning.ENDLESS)
        self.allocate(equations, "slot_of", -1)
        self.allocate(stride + 1, "equation basic x low high norm first_term end_term")
        self.allocate(stride + 1, "row_slot row_value column_slot column changed")
        self.allocate(stride * stride, "inverse")
        self.allocate(stride * self.words, "row_bits column_bits")


@inner
def reach(basis: Basis, model: Model, cell: int) -> bool:
    """Give each of the cell's equations a slot, with its slack basic. False if the slots run out."""
    for entry in range(model.column_start[cell], model.column_start[cell + 1]):
        row = model.column_row[entry]
        if basis.slot_of[row] < 0:
            slot = basis.slots
            if slot == basis.stride:
                return False
            basis.slots += 1
            basis.slot_of[row], basis.equation[slot] = slot, row
            basis.first_term[slot] = basis.basic[slot] = -1
            basis.x[slot] = basis.low[slot] = basis.high[slot] = 0.0
            basis.inverse[slot * basis.stride + slot] = basis.norm[slot] = 1.0
            at = slot * basis.words + (slot >> 6)
            basis.row_bits[at] = basis.column_bits[at] = _ONE << np.uint64(slot & 63)
    return True


@inner
def most_violated(basis: Basis) -> int:
    """The slot furthest out of bounds for the size of its row, or -1. Short rows keep the inverse sparse.

    The row norms are those of dual steepest edge (Forrest and Goldfarb, 1992), but the excess is not squared.
    """
    best, steepest = -1, 0.0
    for slot in range(basis.slots):
        excess = max(basis.x[slot] - basis.high[slot], basis.low[slot] - basis.x[slot])
        if excess > max(2 * ZERO, steepest * basis.norm[slot]):
            best, steepest = slot, excess / basis.norm[slot]
    basis.work += basis.slots // 2 + 50
    return best


@inner
def gather_row(basis: Basis, slot: int) -> None:
    """List the non-zero entries of a row of the inverse in `row_slot` and `row_value`: the textbook's BTRAN."""
    length, base, first_word = 0, slot * basis.stride, slot * basis.words
    for word in range((basis.slots + 63) >> 6):
        bits = basis.row_bits[first_word + word]
        while bits:
            other = 64 * word + np.int64(trailing_zeros(bits))
            bits &= bits - _ONE  # clears the lowest bit
            value = basis.inverse[base + other]
            if abs(value) > ZERO:
                basis.row_slot[length], basis.row_value[length] = other, value
                length += 1
            else:  # it has cancelled
                basis.inverse[base + other] = 0.0
                basis.row_bits[first_word + word] ^= _ONE << np.uint64(other & 63)
    basis.length = length


@inner
def _gather_column(basis: Basis, model: Model, cell: int) -> int:
    """Add the inverse times the cell's column of H to `column`, list its slots, and return their number: FTRAN."""
    height, stride = 0, basis.stride
    for entry in range(model.column_start[cell], model.column_start[cell + 1]):
        own, coefficient = basis.slot_of[model.column_row[entry]], model.column_coefficient[entry]
        for word in range((basis.slots + 63) >> 6):
            bits = basis.column_bits[own * basis.words + word]
            while bits:
                slot = 64 * word + np.int64(trailing_zeros(bits))
                bits &= bits - _ONE
                value = basis.inverse[slot * stride + own]
                if abs(value) > ZERO:
                    basis.column_slot[height] = slot
                    height += basis.column[slot] == 0
                    basis.column[slot] = basis.column[slot] + coefficient * value + TRACE
                else:
                    basis.inverse[slot * stride + own] = 0.0
                    basis.column_bits[own * basis.words + word] ^= _ONE << np.uint64(slot & 63)
    basis.work += 6 * height + 20
    return height


@inner
def shift(basis: Basis, model: Model, cell: int, change: float) -> None:
    """Move a non-basic cell that has been reached, and the basic variables with it."""
    for k in range(_gather_column(basis, model, cell)):
        slot = basis.column_slot[k]
        if abs(basis.column[slot]) > ZERO:
            basis.x[slot] -= change * basis.column[slot]
        basis.column[slot] = 0.0


@inner
def pivot(basis: Basis, model: Model, slot: int, cell: int) -> float:
    """Bring the cell into the gathered row's slot, moving it until that `x` is zero. Returns its move."""
    height = _gather_column(basis, model, cell)
    length, words, in_use = basis.length, basis.words, (basis.slots + 63) >> 6
    element = basis.column[slot]
    change, norm, updated = basis.x[slot] / element, 0.0, 0
    for term in range(length):
        norm += basis.row_value[term] ** 2
    for word in range(in_use):
        basis.changed[word] = 0
    # Gauss-Jordan: take a multiple of the pivot row from each row that the column has an entry in.
    for k in range(height):
        row = basis.column_slot[k]
        multiple, basis.column[row] = basis.column[row], 0.0
        if row == slot or abs(multiple) <= ZERO:
            continue
        basis.x[row] -= change * multiple
        multiple /= element
        product, base = 0.0, row * basis.stride
        for term in range(length):
            at, value = base + basis.row_slot[term], basis.row_value[term]
            product += basis.inverse[at] * value
            basis.inverse[at] -= multiple * value
        # |r - m p|^2 = |r|^2 + m (m |p|^2 - 2 r.p), kept from cancelling to nothing
        basis.norm[row] = max(basis.norm[row] + multiple * (multiple * norm - 2 * product), 1e-6)
        for word in range(in_use):
            basis.row_bits[row * words + word] |= basis.row_bits[slot * words + word]
        basis.changed[row >> 6] |= _ONE << np.uint64(row & 63)
        updated += 1
    # Scale the pivot row, and tell its columns which rows may have filled in.
    for term in range(length):
        other = basis.row_slot[term]
        basis.inverse[slot * basis.stride + other] = basis.row_value[term] / element
        for word in range(in_use):
            basis.column_bits[other * words + word] |= basis.changed[word]
    basis.norm[slot] = norm / element**2
    basis.work += updated * length // 2 + (updated + length) * in_use // 2
    return change


@inner
def reset(basis: Basis) -> None:
    """Forget all slots, in time that follows the entries that were used."""
    for slot in range(basis.slots):
        gather_row(basis, slot)
        for k in range(basis.length):
            basis.inverse[slot * basis.stride + basis.row_slot[k]] = 0.0
        for word in range(slot * basis.words, slot * basis.words + ((basis.slots + 63) >> 6)):
            basis.row_bits[word] = basis.column_bits[word] = 0
        basis.slot_of[basis.equation[slot]] = -1
        basis.work += 10 + basis.length
    basis.slots = 0
