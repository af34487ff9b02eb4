"""A phased array: element positions in wavelengths, and the pattern that each element has.

The boresight is +x. A grid lies in the yz plane, centred on the origin; element [row, column] has
z rising with the row and y with the column, and is flattened row by row. A direction is a unit
vector u in the array's frame, pointing away from it. A wave from there reaches the element at p
with the phase exp(+2πj p·u), and a beam's output is Σ weight × sample, with no conjugate. Weights
have unit norm, so the power gain of N untapered isotropic elements peaks at N.
"""

import cmath
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...core.errors import InputError
from ...core.params import Params, param
from ...core.types import Array, ComplexArray, kernel
from .taper import TAPERS, taper

MAX_ELEMENTS = 4096
BACK_GAIN = 1e-3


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
        self._spacing = params.spacing if self.is_grid else 0.0
        self._apertures: dict[tuple[int, int], _Aperture] = {}
        self._lines = self._count_lines()
        self.lengths = tuple((self._spacing or 0.5) * n * (n > 1) for n in self._lines)

    def response(self, direction: Array) -> ComplexArray:
        """What each element receives of a unit wave from a direction, rows by columns."""
        amplitude = math.sqrt(element_gain(direction[0], self.params.element_exponent))
        return amplitude * np.exp(2j * np.pi * (self.positions @ direction)).reshape(self.shape)

    def steer(self, direction: Array, wider_y: float = 1.0, wider_z: float = 1.0) -> ComplexArray:
        """The weights, rows by columns, that point at a direction.

        The beam is about `wider_y` times as wide in azimuth and `wider_z` in elevation: the outer
        elements are switched off, which leaves a main lobe with no ripple.
        """
        amplitudes = self._aperture(wider_y, wider_z).amplitudes
        bits = self.params.phase_bits
        return _steer(self.positions, amplitudes, self.is_grid, bits, *direction.tolist())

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
        return _fields(
            self.positions,
            self._spacing,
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
        return _steered_gains(
            self.positions,
            self._aperture(wider_y, wider_z).amplitudes,
            self._spacing,
            self.params.element_exponent,
            self.params.phase_bits,
            as_rows(aims),
            as_rows(directions),
        )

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


@kernel
def element_gain(forward: float, exponent: float) -> float:
    """An element's power gain, 1 on boresight, given the direction's x component."""
    if exponent == 0.0:
        return 1.0
    return max(BACK_GAIN, forward if exponent == 1.0 else max(forward, 0.0) ** exponent)


@kernel
def _steer(
    positions: Array, amplitudes: Array, is_grid: bool, bits: int, x: float, y: float, z: float
) -> ComplexArray:
    rows, columns = amplitudes.shape
    weights = np.empty((rows, columns), np.complex128)
    if is_grid and bits == 0:
        across = np.empty(columns, np.complex128)
        for column in range(columns):
            across[column] = cmath.rect(1.0, -2 * math.pi * positions[column, 1] * y)
        for row in range(rows):
            up = cmath.rect(1.0, -2 * math.pi * positions[row * columns, 2] * z)
            for column in range(columns):
                weights[row, column] = amplitudes[row, column] * up * across[column]
        return weights
    for row in range(rows):
        for column in range(columns):
            n = row * columns + column
            turns = positions[n, 0] * x + positions[n, 1] * y + positions[n, 2] * z
            if bits:
                turns = np.floor(turns * (1 << bits) + 0.5) / (1 << bits)
            weights[row, column] = cmath.rect(amplitudes[row, column], -2 * math.pi * turns)
    return weights


@kernel
def _fields(
    positions: Array, spacing: float, exponent: float, weights: ComplexArray, directions: Array
) -> ComplexArray:
    rows, columns = weights.shape
    count = len(directions)
    fields = np.zeros(count, np.complex128)
    if spacing:
        across, up = _phasors(directions, 1, spacing), _phasors(directions, 2, spacing)
        for row in range(rows - 1, -1, -1):
            line = _polynomial(weights[row], across)
            for d in range(count):
                fields[d] = fields[d] * complex(up[0, d], up[1, d])
                fields[d] += complex(line[0, d], line[1, d])
    for d in range(count):
        x, y, z = directions[d, 0], directions[d, 1], directions[d, 2]
        if spacing:
            fields[d] *= cmath.rect(1.0, 2 * math.pi * (positions[0, 1] * y + positions[0, 2] * z))
        else:
            for n in range(columns):
                turns = positions[n, 0] * x + positions[n, 1] * y + positions[n, 2] * z
                fields[d] += weights[0, n] * cmath.rect(1.0, 2 * math.pi * turns)
        fields[d] *= math.sqrt(element_gain(x, exponent))
    return fields


@kernel
def _steered_gains(
    positions: Array,
    amplitudes: Array,
    spacing: float,
    exponent: float,
    bits: int,
    aims: Array,
    directions: Array,
) -> Array:
    gains = np.empty((len(aims), len(directions)))
    across, up = _phasors(directions, 1, spacing), _phasors(directions, 2, spacing)
    row, column = divmod(amplitudes.argmax(), amplitudes.shape[1])
    for beam in range(len(aims)):
        x, y, z = aims[beam, 0], aims[beam, 1], aims[beam, 2]
        weights = _steer(positions, amplitudes, spacing > 0, bits, x, y, z)
        if spacing and bits == 0:
            # The weights are an outer product, so one row and one column give the whole pattern.
            wide, tall = (
                _polynomial(weights[row], across),
                _polynomial(weights[:, column].copy(), up),
            )
            scale = 1 / amplitudes[row, column] ** 2
            for d in range(len(directions)):
                power = (wide[0, d] ** 2 + wide[1, d] ** 2) * (tall[0, d] ** 2 + tall[1, d] ** 2)
                gains[beam, d] = scale * power * element_gain(directions[d, 0], exponent)
        else:
            fields = _fields(positions, spacing, exponent, weights, directions)
            for d in range(len(directions)):
                gains[beam, d] = fields[d].real ** 2 + fields[d].imag ** 2
    return gains


@kernel
def _phasors(directions: Array, axis: int, spacing: float) -> Array:
    """The phase step between neighbours along an axis, as a row of cosines and a row of sines."""
    phasors = np.empty((2, len(directions)))
    for d in range(len(directions)):
        step = 2 * math.pi * spacing * directions[d, axis]
        phasors[0, d], phasors[1, d] = math.cos(step), math.sin(step)
    return phasors


@kernel
def _polynomial(coefficients: ComplexArray, phasors: Array) -> Array:
    """Σ cₙ zⁿ by Horner's rule. Real and imaginary rows are apart so that the loop vectorises."""
    value = np.zeros_like(phasors)
    real, imag, cos, sin = value[0], value[1], phasors[0], phasors[1]
    for n in range(len(coefficients) - 1, -1, -1):
        c = coefficients[n]
        for d in range(len(real)):
            a, b = real[d], imag[d]
            real[d], imag[d] = a * cos[d] - b * sin[d] + c.real, a * sin[d] + b * cos[d] + c.imag
    return value
