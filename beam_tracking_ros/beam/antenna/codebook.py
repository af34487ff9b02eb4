"""The beams that a radio can be asked for by index: computed from an array, or measured."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ...core.errors import InputError
from ...core.params import Params, param
from ...core.types import Array, ComplexArray, kernel
from .array import AntennaArray, as_rows
from .patterns import Indices, Patterns, Steered, gains_of, nearest

# Tables are indexed by beam, so this bounds their memory.
MAX_BEAMS = 65_536


@dataclass(frozen=True)
class CodebookParams(Params):
    oversampling: int = param(2, "DFT beams an element along each axis", low=1, high=16, fixed=True)
    file: str = param(
        "", "Beam angles or measured patterns to use instead: a CSV file or a folder", fixed=True
    )
    wide_levels: int = param(
        0, "Sets of wide beams to append, each twice as wide as the last", low=0, high=6, fixed=True
    )
    wide_in_elevation: bool = param(False, "Wide beams are wider in elevation too", fixed=True)


class Codebook(ABC):
    """Beams by the radio's own index. Directions are unit vectors in the array's frame.

    `indices` lists the beams. These tables are indexed by beam, with NaN or -1 where the radio's
    numbering has a hole: `directions`; `widths`, the half-power azimuth and elevation widths in
    radians; `peak_gains`; and `levels`, 0 for a narrow beam and k for one 2ᵏ times as wide.
    """

    indices: Indices
    directions: Array
    widths: Array
    peak_gains: Array
    levels: Indices
    patterns: Patterns
    wide_levels = 0

    def __len__(self) -> int:
        return len(self.indices)

    def __contains__(self, beam: int) -> bool:
        return 0 <= beam < len(self.levels) and self.levels[beam] >= 0

    @abstractmethod
    def best(self, direction: Array, level: int = 0) -> int:
        """The beam for a direction, among those of one level or else of the widest level."""

    def gains(self, beams: ArrayLike, directions: Array) -> Array:
        """Linear power gains, a row a beam and a column a direction."""
        return gains_of(self.patterns, self._known(beams), as_rows(directions))

    def weights(self, beam: int) -> ComplexArray | None:
        """A beam's element weights, rows by columns; None where only its pattern is known."""
        return None

    def _known(self, beams: ArrayLike) -> Indices:
        known = np.array(beams, np.int64).reshape(-1)
        if (place := _first_unknown(known, self.levels)) >= 0:
            raise InputError(f"beam {known[place]} is not in the codebook")
        return known


class SteeredCodebook(Codebook):
    """Beams that an array steers at given directions, numbered from 0 unless `numbers` says.

    Each wide level is a DFT grid of the smaller aperture, numbered on from the highest index.
    """

    def __init__(
        self,
        array: AntennaArray,
        params: CodebookParams,
        directions: Array | None = None,
        numbers: Sequence[int] | Indices | None = None,
    ) -> None:
        self.array, self.wide_levels = array, params.wide_levels
        self._widening = [
            (2.0**level, 2.0**level if params.wide_in_elevation else 1.0)
            for level in range(params.wide_levels + 1)
        ]
        sets = [] if directions is None else [as_rows(directions)]
        sets += [_dft_grid(array, params.oversampling, *w) for w in self._widening[len(sets) :]]
        narrow = np.arange(len(sets[0])) if numbers is None else np.array(numbers, np.int64)
        wide = narrow.max() + 1 + np.arange(sum(map(len, sets[1:])))
        self.indices = np.concatenate([narrow, wide])
        self._sets = np.split(self.indices, np.cumsum([len(aims) for aims in sets[:-1]], dtype=int))
        self._tabulate(sets)
        # Near the peak a beam's loss is the variance of the phase error across the elements.
        spread = np.cov(array.positions.T, bias=True) + 1e-6 * np.eye(3)
        self._whitening = np.linalg.cholesky(spread).astype(np.float64)
        orders = [aims[:, 2].argsort(kind="stable") for aims in sets]
        sets = [aims[order] for aims, order in zip(sets, orders, strict=True)]
        self._sets = [beams[order] for beams, order in zip(self._sets, orders, strict=True)]
        self._whitened = [np.ascontiguousarray((aims @ self._whitening).T) for aims in sets]
        amplitudes = np.array([array.amplitudes(*widening) for widening in self._widening])
        elements = array.spacing, array.params.element_exponent, array.params.phase_bits
        steered = Steered(
            array.positions, amplitudes, *elements, self._whitened[0], self._whitening
        )
        tables = self.directions, self.widths, self.peak_gains, self.levels
        self.patterns = Patterns(*tables, self._sets[0], steered)

    def best(self, direction: Array, level: int = 0) -> int:
        level = min(level, self.wide_levels)
        place, _ = nearest(self._whitened[level], self._whitening, *direction.tolist())
        return int(self._sets[level][place])

    def weights(self, beam: int) -> ComplexArray:
        if beam not in self:
            raise InputError(f"beam {beam} is not in the codebook")
        return self.array.steer(self.directions[beam], *self._widening[self.levels[beam]])

    def _tabulate(self, sets: list[Array]) -> None:
        size = table_size(self.indices)
        self.levels, self.peak_gains = np.full(size, -1, np.int64), np.full(size, np.nan)
        self.directions, self.widths = np.full((size, 3), np.nan), np.full((size, 2), np.nan)
        for level, (beams, aims) in enumerate(zip(self._sets, sets, strict=True)):
            widening = self._widening[level]
            self.levels[beams], self.directions[beams] = level, aims
            self.widths[beams] = _angular_widths(aims, *self.array.sine_widths(*widening))
            self.peak_gains[beams] = self.array.peak_gains(aims, *widening)


def table_size(indices: Indices) -> int:
    """The length of a table by beam index, once the indices are found usable."""
    if indices.min() < 0 or indices.max() >= MAX_BEAMS:
        worst = indices.min() if indices.min() < 0 else indices.max()
        raise InputError(f"beam indices must be from 0 to {MAX_BEAMS - 1}, not {worst}")
    if (counts := np.bincount(indices)).max() > 1:
        raise InputError(f"beam {counts.argmax()} is given twice")
    return int(indices.max()) + 1


def _dft_grid(array: AntennaArray, oversampling: int, wider_y: float, wider_z: float) -> Array:
    """The visible directions of a DFT grid with a beam on boresight, u_y changing fastest."""
    axes = []
    for length, wider in zip(array.lengths, (wider_y, wider_z), strict=True):
        per_unit = oversampling * length / wider
        last = max(0, math.ceil(per_unit - 1e-9) - 1)
        axes.append(np.arange(-last, last + 1) / (per_unit or 1.0))
    if len(axes[0]) * len(axes[1]) * math.pi / 4 > MAX_BEAMS:
        raise InputError(
            f"codebook.oversampling {oversampling} gives this array over {MAX_BEAMS} beams"
        )
    y, z = (grid.ravel() for grid in np.meshgrid(*axes))
    forward_squared = 1 - y**2 - z**2
    visible = forward_squared > 1e-9
    return np.column_stack([np.sqrt(forward_squared[visible]), y[visible], z[visible]])


def _angular_widths(aims: Array, sine_width_y: float, sine_width_z: float) -> Array:
    """A beam is as wide in sines wherever it points, so it is wider in angle off boresight."""
    level = np.maximum(np.hypot(aims[:, 0], aims[:, 1]), 1e-9)

    def spanned(sine: Array, width: Array | float) -> Array:
        low, high = np.clip(sine - width / 2, -1, 1), np.clip(sine + width / 2, -1, 1)
        return np.arcsin(high) - np.arcsin(low)

    return np.column_stack(
        [spanned(aims[:, 1] / level, sine_width_y / level), spanned(aims[:, 2], sine_width_z)]
    )


@kernel
def _first_unknown(beams: Indices, levels: Indices) -> int:
    for place in range(len(beams)):
        if not 0 <= beams[place] < len(levels) or levels[beams[place]] < 0:
            return place
    return -1
