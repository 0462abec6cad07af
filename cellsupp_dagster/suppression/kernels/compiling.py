"""Records that Python owns and compiled code reads and writes in place. Only this file touches numba's internals.

A kernel sees each array as a bare pointer, so it allocates nothing and counts no references. With numba's own
records, the counting alone took over a fifth of the search's time. The price is that no index is checked: with
NUMBA_DISABLE_JIT=1 the kernels run as plain Python, on the views in checked.py, which check each one.
"""

from __future__ import annotations

import mmap
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, ClassVar, Self, TypeVar, cast, get_type_hints

import numpy as np
from llvmlite import ir
from numba import config, from_dtype, njit, types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.typing.templates import AttributeTemplate
from numba.cpython.unsafe import numbers
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    unbox,
)
from numpy.typing import NDArray

from cellsupp_dagster.problem import Floats, Ints, Mask
from cellsupp_dagster.suppression.kernels import checked

Ids = NDArray[np.int32]
Bits = NDArray[np.uint64]
Function = TypeVar("Function", bound=Callable[..., Any])

_DTYPES: dict[Any, Any] = {Floats: np.float64, Ints: np.int64, Ids: np.int32, Bits: np.uint64, Mask: np.bool_}
_TYPES: dict[Any, Any] = {
    int: types.int64,
    float: types.float64,
    bool: types.boolean,
    Floats: types.CPointer(types.float64),
    Ints: types.CPointer(types.int64),
    Ids: types.CPointer(types.int32),
    Bits: types.CPointer(types.uint64),
    Mask: types.CPointer(types.uint8),
}
_LARGE = 2**19  # bytes
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}

# numba's cache notices a change only in a kernel's own file. With this in each struct's name, it notices all.
_FILES = [*sorted(Path(__file__).parent.rglob("*.py")), Path(__file__).parents[1] / "tuning.py"]
_SOURCES = zlib.crc32(b"".join(path.read_bytes() for path in _FILES))

COMPILED = not config.DISABLE_JIT  # type: ignore[attr-defined]
trailing_zeros: Any = numbers.trailing_zeros if COMPILED else checked.trailing_zeros


class Struct:
    """Subclasses annotate their fields: numbers, which start at zero, and arrays and structs, which must be set."""

    _numba_type_: ClassVar[Any]
    _hints: ClassVar[dict[str, Any]]
    _positions: ClassVar[dict[str, int]]  # each field is one 64-bit word: a number, or an address

    def __init_subclass__(cls) -> None:
        cls._hints = {name: hint for name, hint in get_type_hints(cls).items() if not name.startswith("_")}
        cls._positions = {name: at for at, name in enumerate(cls._hints)}
        members = {name: _TYPES[hint] for name, hint in cls._hints.items()}
        cls._numba_type_ = _TYPES[cls] = _StructType(f"{cls.__name__}{_SOURCES}", members)

    def __init__(self, **values: Any) -> None:
        words = np.zeros(len(self._hints), np.int64)
        vars(self).update(_words=words, _address=words.ctypes.data)
        for name, value in values.items():
            setattr(self, name, value)

    def _word(self, name: str, dtype: Any) -> NDArray[Any]:
        return self._words[self._positions[name] :].view(dtype)

    def __getattr__(self, name: str) -> Any:
        if self._hints.get(name) not in (int, float, bool):
            raise AttributeError(name)
        return self._word(name, self._hints[name])[0].item()

    def __setattr__(self, name: str, value: Any) -> None:
        hint = self._hints[name]
        if hint in (int, float, bool):
            self._word(name, hint)[0] = value
        elif hint in _DTYPES:
            array = vars(self)[name] = np.ascontiguousarray(value, _DTYPES[hint])
            self._word(name, int)[0] = array.ctypes.data
        else:
            vars(self)[name] = value
            self._word(name, int)[0] = value._address

    def copy_with(self, **changes: Any) -> Self:
        """Another struct with the same arrays, but for these."""
        copy = type(self).__new__(type(self))
        Struct.__init__(copy, **{name: getattr(self, name) for name in self._hints} | changes)
        return copy

    def allocate(self, size: int, names: str, fill: int = 0) -> None:
        """Set each named array to `size` items. Any that it had are kept."""
        for name in names.split():
            array = _zeros(int(size), np.dtype(_DTYPES[self._hints[name]]))
            if fill:
                array[:] = fill
            old = vars(self).get(name, array[:0])
            array[: len(old)] = old
            setattr(self, name, array)


def _zeros(size: int, dtype: np.dtype[Any]) -> NDArray[Any]:
    """Most arrays are sized for the worst case. Mapped afresh, a large one takes only the pages that are touched."""
    if size * dtype.itemsize < _LARGE:
        return np.zeros(size, dtype)
    private = {"flags": mmap.MAP_PRIVATE} if hasattr(mmap, "MAP_PRIVATE") else {}  # Windows has no such flag
    return np.frombuffer(mmap.mmap(-1, size * dtype.itemsize, **private), dtype)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, once for all runs."""
    if not COMPILED:
        return cast(Function, checked.with_checked_arguments(function))
    return cast(Function, njit(cache=True, nogil=True, **_OPTIONS)(function))


def load(function: Callable[..., Any]) -> None:
    """Compile a kernel for its annotated types now, or read it from numba's cache."""
    if COMPILED:
        hints = (hint for name, hint in get_type_hints(function).items() if name != "return")
        arrays = {hint: from_dtype(np.dtype(dtype))[::1] for hint, dtype in _DTYPES.items()}
        cast(Any, function).compile(tuple((_TYPES | arrays)[hint] for hint in hints))


def inner(function: Function) -> Function:
    """Compile a function that only kernels call: once, for its annotated types, whatever the caller passes."""
    if not COMPILED:
        return function
    options: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True, "pipeline_class": _InnerCompiler}
    compiled: Any = njit(**options)(function)
    declared = tuple(_TYPES[hint] for name, hint in get_type_hints(function).items() if name != "return")
    template = compiled.get_call_template
    compiled.get_call_template = lambda arguments, keywords: template(declared, keywords)
    return compiled


class _InnerLibrary(JITCodeLibrary):
    """The code of an `inner` function, without that of the others that it calls. Only a kernel links them all.

    numba would copy every callee into each caller, and optimise it again there, which triples the time to compile.
    """

    def finalize(self) -> None:
        own = [library for library in self._linking_libraries if isinstance(library, _InnerLibrary)]
        self.callees: list[Any] = [*dict.fromkeys(each for library in own for each in (library, *library.callees))]
        self._linking_libraries: list[Any] = [library for library in self._linking_libraries if library not in own]
        super().finalize()

    def _get_module_for_linking(self) -> Any:
        module = super()._get_module_for_linking().clone()
        for callee in self.callees:
            module.link_in(JITCodeLibrary._get_module_for_linking(callee), preserve=True)
        return module


class _InnerCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _InnerLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


class _StructType(types.Type):
    def __init__(self, name: str, members: dict[str, Any]) -> None:
        self.members = members
        super().__init__(f"cellsupp.{name}")


register_model(_StructType)(models.OpaqueModel)


@unbox(_StructType)
def _unbox(struct: _StructType, instance: Any, c: Any) -> Any:
    address = c.pyapi.object_getattr_string(instance, "_address")
    pointer = c.pyapi.long_as_voidptr(address)
    c.pyapi.decref(address)
    return NativeValue(pointer)


@infer_getattr
class _Members(AttributeTemplate):
    key = _StructType

    def generic_resolve(self, struct: _StructType, name: str) -> Any:  # type: ignore[override]
        return struct.members.get(name)


def _member(context: Any, builder: Any, struct: _StructType, pointer: Any, name: str) -> Any:
    word = builder.gep(pointer, [ir.IntType(64)(8 * list(struct.members).index(name))])
    return builder.bitcast(word, context.get_data_type(struct.members[name]).as_pointer())


@lower_getattr_generic(_StructType)
def _get(context: Any, builder: Any, struct: _StructType, pointer: Any, name: str) -> Any:
    member, address = struct.members[name], _member(context, builder, struct, pointer, name)
    value = context.unpack_value(builder, member, address)
    if isinstance(member, types.CPointer | _StructType):  # only Python changes these, so loops need not reload them
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


@lower_setattr_generic(_StructType)
def _set(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    struct, given = signature.args
    value = context.cast(builder, arguments[1], given, struct.members[name])
    context.pack_value(builder, struct.members[name], value, _member(context, builder, struct, arguments[0], name))
