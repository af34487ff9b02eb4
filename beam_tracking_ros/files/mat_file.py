"""MATLAB files, in which some datasets come."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..core.types import Array
from .text import read_bytes

_MAX_BYTES = 256 * 2**20  # Far above the datasets' files, which are read into memory whole.


def read_mat(path: Path) -> dict[str, Any]:
    """A MATLAB file's variables, with its structs as dictionaries."""
    from scipy.io import loadmat

    content = read_bytes(path, _MAX_BYTES)
    try:
        variables = loadmat(io.BytesIO(content), simplify_cells=True)
    except Exception as error:  # SciPy raises a dozen kinds for a damaged file.
        raise InputError(f"{path} is not a readable MAT file: {error}") from None
    return {name: value for name, value in variables.items() if not name.startswith("__")}


def numbers_in(path: Path, struct: Any, name: str, shape: Sequence[int | None]) -> Array:
    """The array at a dotted name in a MAT file's variables. None in `shape` is any length."""
    try:
        for key in name.split("."):
            struct = struct[key]
        values = np.array(struct, float, order="C")
    except (LookupError, TypeError, ValueError):
        raise InputError(f"{path} has no array of numbers named {name}") from None
    fits = values.ndim == len(shape) and all(
        wanted in (None, size) for wanted, size in zip(shape, values.shape, strict=False)
    )
    if not fits:
        wanted = "×".join("N" if size is None else str(size) for size in shape) or "one number"
        raise InputError(f"{path}: {name} must be {wanted}, not of shape {values.shape}")
    return values
