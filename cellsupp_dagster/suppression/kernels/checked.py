"""What the kernels see of their arguments under NUMBA_DISABLE_JIT=1: the same numbers, with every index checked.

numpy alone would not do. It takes -1, our "none", for the last item, and computes with 32-bit items in 32 bits, where
numba widens them to 64.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np


class CheckedArray:
    def __init__(self, array: np.ndarray) -> None:
        self._array, self._widen = array, array.dtype.kind in "ib"

    def __len__(self) -> int:
        return len(self._array)

    def __getitem__(self, at: int) -> Any:
        if at < 0:
            raise IndexError(f"index {at} is negative")
        return self._array.item(at) if self._widen else self._array[at]

    def __setitem__(self, at: int, value: Any) -> None:
        if at < 0:
            raise IndexError(f"index {at} is negative")
        self._array[at] = value


class CheckedStruct:
    """Lasts for one call of a kernel, during which Python replaces no array."""

    def __init__(self, struct: Any) -> None:
        vars(self).update({name: _checked(value) for name, value in vars(struct).items() if name in struct._hints})
        vars(self)["_struct"] = struct

    def __getattr__(self, name: str) -> Any:
        number = getattr(self._struct, name)
        return (
            np.float64(number) if isinstance(number, float) else number
        )  # which divides by zero as compiled code does

    def __setattr__(self, name: str, number: Any) -> None:
        setattr(self._struct, name, number)


def with_checked_arguments(function: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(function)
    def call(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*map(_checked, arguments))

    return call


def trailing_zeros(bits: np.uint64) -> int:
    return (int(bits) & -int(bits)).bit_length() - 1


def _checked(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return CheckedArray(value)
    return CheckedStruct(value) if hasattr(value, "_hints") else value
