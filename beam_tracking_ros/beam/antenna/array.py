"""A phased array: element positions in wavelengths, and the pattern that each element has.

The boresight is +x. A grid lies in the yz plane, centred on the origin; element [row, column] has
z rising with the row and y with the column, and is flattened row by row. A direction is a unit
vector u in the array's frame, pointing away from it. A wave from there reaches the element at p
with the phase exp(+2πj p·u), and a beam's output is Σ weight × sample, with no conjugate. Weights
have unit norm, so the power gain of N untapered isotropic elements peaks at N.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...core.errors import InputError
from ...core.params import Params, param
from ...core.types import Array, ComplexArray
from .array_factor import (
    beam_fields,
    element_gain,
    element_responses,
    steered_gains,
    steering_weights,
)
from .taper import TAPERS, taper

# 64×64, far beyond any array on a vehicle. A larger one is a mistyped parameter.
MAX_ELEMENTS = 4096


@dataclass(frozen=True)
class ArrayParams(Params):
    rows: int = param(16, "Elements along z; 1 for a linear array", low=1, high=256, fixed=True)
    columns: int = param(16, "Elements along y", low=1, high=256, fixed=True)
    spacing: float = param(
        0.5, "Distance between neighbours", unit="wavelengths", low=0.1, high=4.0, fixed=True
    )
    positions: tuple[float, ...] = param(
        (),
        "x, y, z of each element in turn, for an array that is no grid",
        unit="wavelengths",
        low=-512.0,
        high=512.0,
        fixed=True,
    )
    element_exponent: float = param(
        1.0,
        "An element's power gain is this power of the cosine off boresight; 0 is isotropic",
        low=0.0,
        high=20.0,
        fixed=True,
    )
    taper: str = param("uniform", "Amplitude taper", choices=TAPERS, fixed=True)
    sidelobe_db: float = param(
        30.0, "Depth of Chebyshev or Taylor side lobes", unit="dB", low=14.0, high=80.0, fixed=True
    )
    phase_bits: int = param(0, "Bits of each phase shifter; 0 is exact", low=0, high=12, fixed=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.positions) % 3:
            raise InputError(
                f"positions must hold x, y and z of each element, not {len(self.positions)} values"
            )
        count = len(self.positions) // 3 or self.rows * self.columns
        if count > MAX_ELEMENTS:
            name = "positions" if self.positions else "rows × columns"
            raise InputError(f"{name} gives {count} elements; the limit is {MAX_ELEMENTS}")


class AntennaArray:
    """The geometry, the weights that point a beam, and the gain of any weights.

    `positions` is N×3, and `shape` is the rows and columns of weights and snapshots. An array that
    is no grid has one row, in the order of its `positions` parameter. `lengths` is the aperture
    along y and z in wavelengths, 0 where the array cannot steer.
    """

    def __init__(self, params: ArrayParams) -> None:
        self.params = params
        self.is_grid = not params.positions
        if self.is_grid:
            self.shape = (params.rows, params.columns)
            z, y = np.indices(self.shape).reshape(2, -1) * params.spacing
            self.positions = np.column_stack([np.zeros(y.size), y - y.mean(), z - z.mean()])
        else:
            self.positions = np.array(params.positions).reshape(-1, 3)
            self.shape = (1, len(self.positions))
        self.size = len(self.positions)
        self.spacing = params.spacing if self.is_grid else 0.0
        self._apertures: dict[tuple[int, int], _Aperture] = {}
        self._lines = self._count_lines()
        self.lengths = tuple((self.spacing or 0.5) * n * (n > 1) for n in self._lines)

    def response(self, direction: Array) -> ComplexArray:
        """What each element receives of a unit wave from a direction, rows by columns."""
        return self.responses(direction).reshape(self.shape)

    def responses(self, directions: Array) -> ComplexArray:
        """The same for rows of directions: a row an element, and a column a direction."""
        return element_responses(self.positions, self.params.element_exponent, as_rows(directions))

    def steer(self, direction: Array, wider_y: float = 1.0, wider_z: float = 1.0) -> ComplexArray:
        """The weights, rows by columns, that point at a direction.

        The beam is about `wider_y` times as wide in azimuth and `wider_z` in elevation: the outer
        elements are switched off, which leaves a main lobe with no ripple.
        """
        amplitudes = self._aperture(wider_y, wider_z).amplitudes
        bits = self.params.phase_bits
        return steering_weights(self.positions, amplitudes, self.is_grid, bits, *direction.tolist())

    def sine_widths(self, wider_y: float = 1.0, wider_z: float = 1.0) -> tuple[float, float]:
        """The half-power widths along u_y and u_z: about radians at boresight, and at most 2."""
        return self._aperture(wider_y, wider_z).sine_widths

    def peak_gains(self, aims: Array, wider_y: float = 1.0, wider_z: float = 1.0) -> Array:
        """The gain of a beam steered at each row of `aims`, with the mean loss of its shifters."""
        coherent = self._aperture(wider_y, wider_z).amplitudes.sum() ** 2
        if self.params.phase_bits:
            coherent *= np.sinc(0.5**self.params.phase_bits) ** 2
        exponent = self.params.element_exponent
        return coherent * np.array([element_gain(x, exponent) for x in aims[:, 0].tolist()])

    def fields(self, weights: ComplexArray, directions: Array) -> ComplexArray:
        """The complex output of any weights for a unit wave from each row of `directions`."""
        return beam_fields(
            self.positions,
            self.spacing,
            self.params.element_exponent,
            np.array(weights, np.complex128).reshape(self.shape),
            as_rows(directions),
        )

    def gains(self, weights: ComplexArray, directions: Array) -> Array:
        """The linear power gain of any weights towards each row of `directions`."""
        return np.abs(self.fields(weights, directions)) ** 2

    def steered_gains(
        self, aims: Array, directions: Array, wider_y: float = 1.0, wider_z: float = 1.0
    ) -> Array:
        """Linear power gains of beams steered at `aims`: a row a beam, a column a direction."""
        params, amplitudes, aims = (
            self.params,
            self.amplitudes(wider_y, wider_z)[None],
            as_rows(aims),
        )
        hardware = (
            self.positions,
            amplitudes,
            self.spacing,
            params.element_exponent,
            params.phase_bits,
        )
        return steered_gains(*hardware, aims, np.zeros(len(aims), np.int64), as_rows(directions))

    def amplitudes(self, wider_y: float = 1.0, wider_z: float = 1.0) -> Array:
        """Those of a beam's weights, rows by columns."""
        return self._aperture(wider_y, wider_z).amplitudes

    def _count_lines(self) -> tuple[int, int]:
        """The lines of elements across y and z; for an irregular array, as if λ/2 apart."""
        if self.is_grid:
            return self.shape[1], self.shape[0]
        along_y, along_z = np.round(2 * np.ptp(self.positions[:, 1:], axis=0)).astype(int) + 1
        return int(along_y), int(along_z)

    def _aperture(self, wider_y: float, wider_z: float) -> "_Aperture":
        key = (
            max(1, round(self._lines[0] / max(1.0, wider_y))),
            max(1, round(self._lines[1] / max(1.0, wider_z))),
        )
        if key not in self._apertures:
            amplitudes = self._line_taper(1, key[0]) * self._line_taper(2, key[1])
            if not amplitudes.any():  # a ring has no middle to keep
                amplitudes = self._aperture(1.0, 1.0).amplitudes.ravel()
            amplitudes = amplitudes / np.linalg.norm(amplitudes)
            width_y, width_z = (_sine_width(self.positions[:, i], amplitudes) for i in (1, 2))
            self._apertures[key] = _Aperture(amplitudes.reshape(self.shape), (width_y, width_z))
        return self._apertures[key]

    def _line_taper(self, axis: int, kept: int) -> Array:
        """Each element's amplitude when only the `kept` middle lines across an axis are on."""
        lines, along = self._lines[axis - 1], self.positions[:, axis]
        profile, first = np.zeros(lines), (lines - kept) // 2
        profile[first : first + kept] = taper(self.params.taper, kept, self.params.sidelobe_db)
        place = (along - along.min()) / (np.ptp(along) or 1.0) * (lines - 1)
        return profile[np.round(place).astype(int)]


class _Aperture(NamedTuple):
    amplitudes: Array
    sine_widths: tuple[float, float]


def as_rows(directions: Array) -> Array:
    """One direction or many as the N×3 writable float array that the kernels are compiled for."""
    return np.array(directions, np.float64, order="C").reshape(-1, 3)


def _sine_width(along: Array, amplitudes: Array) -> float:
    share = amplitudes / amplitudes.sum()
    spread = math.sqrt(share @ (along - share @ along) ** 2)
    offsets = np.linspace(0.0, min(1.0, 0.3 / max(spread, 1e-9)), 48)
    power = np.abs(np.exp(2j * np.pi * np.outer(offsets, along)) @ share) ** 2
    return 2 * float(np.interp(-0.5, -np.minimum.accumulate(power), offsets))
