"""Mutable records that compiled code can pass around and numba can cache."""

from __future__ import annotations

import zlib
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numba import njit, typeof, types
from numba.experimental import structref
from numba.extending import intrinsic
from numpy.typing import NDArray

Ids = NDArray[np.int32]
Bits = NDArray[np.uint64]
Function = TypeVar("Function", bound=Callable[..., Any])
Record = TypeVar("Record")

# numba's cache notices a change only in a kernel's own file. With this in each struct's name, it notices all.
_SOURCES = zlib.crc32(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))))


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, once for all runs."""
    return njit(cache=True, nogil=True, error_model="numpy", no_cfunc_wrapper=True)(function)


def inner(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)(function)


@structref.register
class _Struct(types.StructRef):
    def __init__(self, label: str, members: list[tuple[str, Any]]) -> None:
        super().__init__(members)
        self.name = f"cellsupp.{label}{_SOURCES}"  # numba's own name spells out every nested field


class _Handle(structref.StructRefProxy):
    """A struct as Python holds it: opaque."""


structref.define_boxing(_Struct, _Handle)


@intrinsic
def _fill(_: Any, struct: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        for at, name in enumerate(struct.field_dict):
            assign = context.get_setattr(name, types.none(struct, values[at]))
            assign(builder, (arguments[0], builder.extract_value(arguments[1], at)))
        return context.get_dummy_value()

    return types.none(struct, values), generate


@kernel
def _build(struct_type: Any, values: Any) -> Any:
    struct = structref.new(struct_type)
    _fill(struct, values)
    return struct


def to_struct(record: Record) -> Record:
    """A dataclass as a struct that shares its arrays. Only kernels can read or set the struct's fields."""
    members = {field.name: getattr(record, field.name) for field in fields(record)}  # type: ignore[arg-type]
    struct_type = _Struct(type(record).__name__, [(name, typeof(value)) for name, value in members.items()])
    return _build(struct_type, tuple(members.values()))


@inner
def grown(array: NDArray[Any], size: int) -> NDArray[Any]:
    """A copy of `array` with room for twice `size` items. The new ones are not set."""
    larger = np.empty(2 * size, array.dtype)
    for at in range(len(array)):
        larger[at] = array[at]
    return larger


@inner
def noise(key: int, seed: int) -> float:
    """A number in [0, 1) that looks random and depends on the arguments alone."""
    bits = np.uint64(key) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(seed) * np.uint64(0xD1B54A32D192ED03)
    bits = (bits ^ (bits >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(29))) * np.uint64(0x94D049BB133111EB)
    return (bits >> np.uint64(11)) * 2.0**-53
