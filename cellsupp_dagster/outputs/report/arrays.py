"""Arrays as text inside the page, at about a dozen bytes a cell. data.js unpacks them."""

from __future__ import annotations

import base64
import zlib

import numpy as np

_DECIMALS = range(5)  # amounts with no more than these are stored as whole numbers
_SAMPLE = 1000  # entries that are tried first, to spare most passes over the rest


def embed(name: str, array: np.ndarray) -> bytes:
    """Byte planes, deflated: the high bytes of neighbouring cells are alike, and so compress well and fast."""
    stored, divisor = _narrowed(array)
    little_endian = np.ascontiguousarray(stored, stored.dtype.newbyteorder("<"))
    planes = little_endian.view(np.uint8).reshape(len(stored), stored.itemsize).T
    content = base64.b64encode(zlib.compress(planes.tobytes(), level=1))
    opening = f'<script type="text/plain" data-array="{name}" data-type="{stored.dtype.name}" data-divisor="{divisor}">'
    return b"".join([opening.encode(), content, b"</script>\n"])


def _narrowed(array: np.ndarray) -> tuple[np.ndarray, int]:
    """The array times a power of ten, in the smallest type that holds it, and that power."""
    if array.dtype.kind != "f":
        return _smallest(array.astype(np.uint8) if array.dtype == bool else array), 1
    for factor in (10**decimals for decimals in _DECIMALS):
        if _is_whole(array[:_SAMPLE] * factor) and _is_whole(scaled := array * factor):
            return _smallest(scaled.round()), factor
    return array, 1


def _is_whole(numbers: np.ndarray) -> bool:
    return bool(np.isfinite(numbers).all() and (np.abs(numbers - numbers.round()) <= 1e-14 * np.abs(numbers)).all())


def _smallest(whole: np.ndarray) -> np.ndarray:
    least, most = whole.min(initial=0), whole.max(initial=0)
    for kind in (np.uint8, np.uint16, np.uint32, np.int32):
        if np.iinfo(kind).min <= least and most <= np.iinfo(kind).max:
            return whole.astype(kind)
    return whole.astype(np.float64)
