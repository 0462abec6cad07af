"""Cells as columns of code numbers, and how to sort, group and find them without enumerating the possible ones."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from cellsupp_dagster.problem import Ints

Codes = NDArray[np.int32]  # dimensions x cells, each entry a position in its dimension's codes

ABSENT = -1
_LARGEST_KEY = 2**63 - 1


def keys(codes: Codes) -> Ints:
    """An integer per cell, ordered as the cells are. Keys from different calls cannot be compared."""
    key, span = np.zeros(codes.shape[1], np.int64), 1
    for row in codes:
        size = int(row.max(initial=0)) + 1
        if span * size > _LARGEST_KEY:
            seen, key = np.unique(key, return_inverse=True)
            span = len(seen)
        key *= size
        key += row
        span *= size
    return key


def group(key: Ints) -> tuple[Ints, Ints]:
    """One member of each group of equal keys, in the keys' order, and the number of each key's group."""
    span = int(key.max(initial=0)) + 1
    if span <= 4 * len(key):
        member = np.full(span, ABSENT)
        member[key] = np.arange(len(key))
        used = member >= 0
        return member[used], (np.cumsum(used) - 1)[key]
    bits = len(key).bit_length()
    if span.bit_length() + bits < 63:  # numpy sorts numbers several times as fast as it orders them
        packed = np.sort(key.astype(np.int64) << bits | np.arange(len(key)))
        order, ordered = packed & ((1 << bits) - 1), packed >> bits
    else:
        order = np.argsort(key)
        ordered = key[order]
    first = np.ones(len(key), bool)
    first[1:] = ordered[1:] != ordered[:-1]
    number = np.empty(len(key), np.int64)
    number[order] = np.cumsum(first) - 1
    return order[first], number


def distinct(codes: Codes) -> tuple[Codes, Ints]:
    """The distinct cells in order, and the position among them of each cell given."""
    member, number = group(keys(codes))
    return codes.take(member, axis=1), number


def lines(codes: Codes, along: int) -> Ints:
    """Number the slices of a dimension: cells share a number if they differ only `along` it."""
    return group(keys(np.delete(codes, along, axis=0)))[1]


def find(wanted: Codes, among: Codes) -> Ints:
    """The position of each wanted cell among distinct, ordered ones. ABSENT if it, or one of its codes, is."""
    if among.shape[1] == 0:
        return np.full(wanted.shape[1], ABSENT)
    known, sought = np.split(keys(np.hstack([among, np.maximum(wanted, 0)])), [among.shape[1]])
    at = np.minimum(np.searchsorted(known, sought), len(known) - 1)
    return np.where((known[at] == sought) & (wanted >= 0).all(axis=0), at, ABSENT)
