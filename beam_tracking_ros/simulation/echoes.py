"""Ray casting of a level radar beam against vertical surfaces, and drawing of its echoes."""

import math

import numpy as np
from numpy.typing import NDArray

from ..core.types import Array, kernel

# A surface's row: x and y of its start, of its span and of its velocity; then its echo at 20 m and
# the loss through it and back, in dB.
_START, _SPAN, _VELOCITY, _ECHO_DB, _THROUGH_DB = 0, 2, 4, 6, 7
# A ray's row: x and y of its origin, of its direction and of the radar's velocity; its time from
# mid-scan, and its place among the scan's rows.
_HEADING, _TIME, _ROW = 2, 6, 7

# The scale of Oxford's scans.
COUNTS_PER_DB = 2.0

# For each ray. Later echoes are too weak to show.
_MAX_ECHOES = 6
# A weaker echo is lost in the noise floor, and is not drawn.
_MIN_LEVEL_DB = 14.0
# The loss of a specular reflection off a wall, which makes a ghost target behind it.
_GHOST_LOSS_DB = 14.0
# The loss of a second round trip between a surface and the vehicle.
_RINGING_LOSS_DB = 24.0
# The two-way level of the antenna's near side lobes, below its peak.
_SIDELOBE_DB = 28.0
_RANGE_LOBE_DB_PER_M2 = 125.0  # 15 dB down at 0.35 m, as on Oxford's scans.
# A surface's reflectivity changes over this length, as with windows and doors.
_TEXTURE_M = 0.7


def surfaces_of(outline: Array, echo_db: float, through_db: float, velocity: Array) -> Array:
    """A row for each side of a closed outline."""
    spans = np.roll(outline, -1, axis=0) - outline
    return np.hstack([outline, spans, np.tile((*velocity, echo_db, through_db), (len(spans), 1))])


@kernel
def find_echoes(surfaces: Array, rays: Array, doppler_s: float) -> Array:
    """Rows of scan row, apparent range and level in dB, ghosts included."""
    echoes, count = np.empty((len(rays) * _MAX_ECHOES, 3)), 0
    for ray in rays:
        x, y, dx, dy = ray[0], ray[1], ray[_HEADING], ray[_HEADING + 1]
        travelled = loss_db = 0.0
        for bounce in range(_MAX_ECHOES - 1):
            index, distance, along_m = _nearest_hit(surfaces, x, y, dx, dy, ray[_TIME])
            if index < 0 or loss_db > 35:
                break
            surface = surfaces[index]
            x, y, travelled = x + distance * dx, y + distance * dy, travelled + distance
            width = math.hypot(surface[_SPAN], surface[_SPAN + 1])
            nx, ny = -surface[_SPAN + 1] / width, surface[_SPAN] / width
            facing = dx * nx + dy * ny
            level_db = _level_db(surface, along_m, abs(facing), travelled) - loss_db
            closing = ray[4] * ray[_HEADING] + ray[5] * ray[_HEADING + 1]
            closing -= surface[_VELOCITY] * dx + surface[_VELOCITY + 1] * dy
            # A surface at normal incidence sends the wave to the vehicle and back a second time.
            for trips in range(1, 3 if bounce == 0 and abs(facing) > 0.995 else 2):
                echoes[count, 0] = ray[_ROW]
                echoes[count, 1] = trips * (travelled - doppler_s * closing)
                echoes[count, 2] = level_db - (trips - 1) * _RINGING_LOSS_DB
                count += 1
            if surface[_THROUGH_DB] > _GHOST_LOSS_DB:
                dx, dy = dx - 2 * facing * nx, dy - 2 * facing * ny
            loss_db += min(surface[_THROUGH_DB], _GHOST_LOSS_DB)
    return echoes[:count]


@kernel
def first_hits(surfaces: Array, x: float, y: float, bearings: Array) -> Array:
    """Rows of range, level in dB, and the surface's velocity. A ray that hits none has range 0."""
    hits = np.zeros((len(bearings), 4))
    for ray in range(len(bearings)):
        dx, dy = math.cos(bearings[ray]), math.sin(bearings[ray])
        index, distance, along_m = _nearest_hit(surfaces, x, y, dx, dy, 0.0)
        if index >= 0:
            surface = surfaces[index]
            span_x, span_y = surface[_SPAN], surface[_SPAN + 1]
            facing = abs(dy * span_x - dx * span_y) / math.hypot(span_x, span_y)
            hits[ray, 0], hits[ray, 1] = distance, _level_db(surface, along_m, facing, distance)
            hits[ray, 2], hits[ray, 3] = surface[_VELOCITY], surface[_VELOCITY + 1]
    return hits


@kernel
def _nearest_hit(
    surfaces: Array, x: float, y: float, dx: float, dy: float, time_s: float
) -> tuple[int, float, float]:
    """The nearest surface on a ray, or -1; its distance; and where along it the ray hits."""
    nearest, distance, along_m = -1, np.inf, 0.0
    for index in range(len(surfaces)):
        gap_x = surfaces[index, _START] + time_s * surfaces[index, _VELOCITY] - x
        gap_y = surfaces[index, _START + 1] + time_s * surfaces[index, _VELOCITY + 1] - y
        span_x, span_y = surfaces[index, _SPAN], surfaces[index, _SPAN + 1]
        aside, across = gap_x * dy - gap_y * dx, dx * span_y - dy * span_x
        if aside * (aside - across) < 0:
            ahead = (gap_x * span_y - gap_y * span_x) / across
            if 1e-3 < ahead < distance:
                nearest, distance = index, ahead
                along_m = aside / across * math.hypot(span_x, span_y)
    return nearest, distance, along_m


@kernel
def _level_db(surface: Array, along_m: float, facing: float, range_m: float) -> float:
    """Diffuse return, a glint at normal incidence, and a texture that stays with the surface."""
    patch = math.floor(along_m / _TEXTURE_M)
    texture = (math.sin(patch * 12.9898 + surface[_ECHO_DB] * 78.233) * 43758.5453) % 1.0
    aspect = 0.1 + 0.9 * facing + 3 * facing**60
    spreading = max(range_m, 10.0) / 20  # The receiver's gain rises with range, and offsets most.
    return surface[_ECHO_DB] + 14 * texture**3 + 10 * math.log10(aspect / spreading**1.5)


@kernel
def paint(bins: NDArray[np.uint8], echoes: Array, bin_m: float, beam_rows: float) -> None:
    """Spread each echo over range and azimuth. On a log scale the strongest one sets a bin."""
    for index in range(len(echoes)):
        centre, range_m, level_db = echoes[index, 0], echoes[index, 1], echoes[index, 2]
        for row in range(int(centre - 2.5 * beam_rows), int(centre + 2.5 * beam_rows) + 2):
            peak_db = level_db - min(24 * ((row - centre) / beam_rows) ** 2, _SIDELOBE_DB)
            if peak_db < _MIN_LEVEL_DB:
                continue
            half_m = math.sqrt(peak_db / _RANGE_LOBE_DB_PER_M2)
            first, last = int((range_m - half_m) / bin_m), int((range_m + half_m) / bin_m)
            line = bins[row % len(bins)]
            for column in range(max(first, 0), min(last + 1, len(line))):
                lobe_db = _RANGE_LOBE_DB_PER_M2 * ((column + 0.5) * bin_m - range_m) ** 2
                counts = min(int(COUNTS_PER_DB * (peak_db - lobe_db)), 255)
                if counts > line[column]:
                    line[column] = counts
