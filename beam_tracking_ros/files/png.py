"""Radar scans as PNG."""

import struct
import zlib

import imagecodecs
import numpy as np
from numpy.typing import NDArray

from ..core.errors import InputError
from ..core.simd import BLOCK, running_sum
from ..core.types import kernel

MAX_SCAN_PIXELS = 64_000_000  # Over 20 times the largest known scan.

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_GREY_8_BIT = bytes((8, 0, 0, 0, 0))  # The depth, and no colour or interlacing.
_CHUNK, _CHECKSUM_BYTES = struct.Struct(">I4s"), 4
_SUB_FILTER = 1
_ROWS_PEEKED = 3  # Enough to recognise another encoder before inflating the whole image.


def check_scan_size(height: int, width: int) -> None:
    if width * height > MAX_SCAN_PIXELS:
        raise InputError(
            f"a scan of {height}×{width} is past the limit of {MAX_SCAN_PIXELS:,} pixels"
        )


def decode_png(content: bytes) -> NDArray[np.uint8]:
    """An 8-bit grey image. The size that the header claims is checked before any decoding."""
    if len(content) < 26 or not content.startswith(_SIGNATURE):
        raise InputError("not a PNG image")
    width, height, depth = struct.unpack(">IIB", content[16:25])
    check_scan_size(height, width)
    if depth > 8:
        raise InputError(f"a scan must have 8 bits a pixel, not {depth}")
    if b"IEND" not in content[-64:]:
        raise InputError("the PNG image is truncated")
    if (pixels := _decode_simple(content, height, width)) is not None:
        return pixels
    try:
        pixels = imagecodecs.png_decode(content)
    except (RuntimeError, ValueError) as error:
        raise InputError(f"the PNG image is damaged ({error})") from None
    return np.ascontiguousarray(pixels if pixels.ndim == 2 else pixels[..., 0])


def _decode_simple(content: bytes, height: int, width: int) -> NDArray[np.uint8] | None:
    """Decode a grey image that uses only the Sub filter, in a third of Pillow's time.

    The radar datasets use it. Anything else, and any damage, gives None and is left to libpng.
    """
    if content[24:29] != _GREY_8_BIT or not height * width:
        return None
    parts, at = [], len(_SIGNATURE)
    while at + _CHUNK.size <= len(content):
        length, kind = _CHUNK.unpack_from(content, at)
        if kind == b"IDAT":
            parts.append(memoryview(content)[at + _CHUNK.size : at + _CHUNK.size + length])
        at += _CHUNK.size + length + _CHECKSUM_BYTES
    stream, stride = b"".join(parts), width + 1  # A row starts with the number of its filter.
    try:
        peeked = _ROWS_PEEKED * stride
        first_rows = zlib.decompressobj().decompress(stream[: 2 * peeked], peeked)
        if set(first_rows[::stride]) != {_SUB_FILTER}:
            return None
        inflated = np.empty(height * stride, np.uint8)
        size = len(imagecodecs.deflate_decode(stream, out=inflated.data))
    except (zlib.error, RuntimeError, ValueError, ImportError):
        return None
    if size != len(inflated) or (inflated[::stride] != _SUB_FILTER).any():
        return None
    _undo_sub_filter(inflated, height, width)
    return inflated[: height * width].reshape(height, width)


@kernel
def _undo_sub_filter(data: NDArray[np.uint8], height: int, width: int) -> None:
    """Each pixel is the sum of its row so far. The rows close up over their filters' numbers."""
    for row in range(height):
        target, end, total = row * width, (row + 1) * width, np.uint8(0)
        while target + BLOCK <= end:
            total = running_sum(data, target + row + 1, target, total)
            target += BLOCK
        for place in range(target, end):
            total = data[place] = np.uint8(total + data[place + row + 1])


def warm_up() -> None:
    """Load or compile the decoder's kernel."""
    _undo_sub_filter(np.empty(0, np.uint8), 0, 0)


def encode_png(pixels: NDArray[np.uint8]) -> bytes:
    return bytes(imagecodecs.png_encode(pixels, level=1))
