"""Plain scenes of walls, and Oxford-form scans of them along any motion."""

import numpy as np

from beam_tracking_ros.core.records import PolarImage

START_NS = 1_547_000_000_000_000_000
PERIOD_S = 0.25
ENCODER = 13 + 14 * np.arange(400)
_ROW_TIMES_S = (np.arange(400) - 199.5) * PERIOD_S / 400


def town(seed=0, length_m=200.0):
    """Walls of scattered boxes, as rows of two complex ends, that leave the x axis clear."""
    rng = np.random.default_rng(seed)
    count = int(length_m + 120) // 4
    centres = rng.uniform(-60, length_m + 60, count)
    centres = centres + 1j * rng.uniform(14, 60, count) * rng.choice((-1, 1), count)
    sizes = rng.uniform(2, 7, count) * np.exp(1j * rng.uniform(0, np.pi, count))
    corners = centres[:, None] + sizes[:, None] * 1j ** np.arange(5)
    return np.column_stack((corners[:, :-1].ravel(), corners[:, 1:].ravel()))


def corridor(start_m=-1000.0):
    return np.array([(start_m + side, 1000 + side) for side in (6j, -8j)])


def steady(speed, yaw_rate=1e-9):
    """A motion: for times in seconds, complex positions and yaws."""
    return lambda t: (speed * (np.exp(1j * yaw_rate * t) - 1) / (1j * yaw_rate), yaw_rate * t)


def weaving(speed, amplitude, frequency):
    """Along x, with the yaw swinging."""
    return lambda t: (speed * t + 0j, amplitude * (1 - np.cos(frequency * t)) / 2)


def stamp_of(index):
    return START_NS + round(index * PERIOD_S * 1e9)


def scan(walls, motion, index, mount=(0.0, 0.0), bins=3768, bin_m=0.0432):
    """Scan `index`, with motion distortion, Doppler and noise. `mount` is an offset and a yaw."""
    rng = np.random.default_rng(index)

    def radar_at(times_s):
        place, yaw = motion(times_s)
        return place + mount[0] * np.exp(1j * yaw), yaw + mount[1]

    place, yaw = radar_at(index * PERIOD_S + _ROW_TIMES_S)
    velocity = (radar_at(index * PERIOD_S + _ROW_TIMES_S + 1e-3)[0] - place) / 1e-3
    ray = np.exp(1j * (yaw - ENCODER * 2 * np.pi / 5600 + rng.normal(0, 0.002, 400)))
    near, far = ((walls[:, end] - place[:, None]) / ray[:, None] for end in (0, 1))
    with np.errstate(all="ignore"):
        hits = near.real + (far - near).real * near.imag / (near - far).imag
    range_m = np.where((near.imag * far.imag < 0) & (hits > 0), hits, 1e4).min(axis=1, initial=1e4)
    range_m += rng.normal(0, 0.08, 400) - 0.049 * (velocity / ray).real

    pixels = np.zeros((400, 11 + bins), np.uint8)
    rows = np.flatnonzero((range_m > 1) & (range_m < (bins - 10) * bin_m))
    centres = range_m[rows, None] / bin_m - 0.5
    columns = centres.astype(int) + np.arange(-4, 6)
    pixels[rows[:, None], 11 + columns] = 110 - 2 * (columns - centres) ** 2
    stamps_us = stamp_of(index) // 1000 + np.rint(_ROW_TIMES_S * 1e6).astype("<i8")
    pixels[:, :8] = stamps_us[:, None].view(np.uint8)
    pixels[:, 8:10] = ENCODER.astype("<u2")[:, None].view(np.uint8)
    pixels[:, 10] = 255
    return PolarImage(stamp_of(index), pixels, "radar")


def truth_of(motion, indices):
    place, yaw = motion(np.array(indices) * PERIOD_S)
    return np.column_stack((place.real, place.imag, yaw))
