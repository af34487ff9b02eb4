import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from beam_tracking_ros.beam.antenna.array import AntennaArray, ArrayParams
from beam_tracking_ros.beam.antenna.array_factor import BACK_GAIN
from beam_tracking_ros.core.errors import InputError
from beam_tracking_ros.core.rotations import direction

AHEAD = direction(0.0, 0.0)
RING = tuple(
    v for k in range(12) for v in (0, math.cos(k * math.pi / 6), math.sin(k * math.pi / 6))
)
KINDS = [
    {},
    {"rows": 1, "columns": 8},
    {"rows": 5, "columns": 1},
    {"rows": 3, "columns": 7, "spacing": 0.7, "taper": "taylor"},
    {"phase_bits": 2, "element_exponent": 1.5},
    {"positions": RING},
]
angles = st.floats(-1.2, 1.2)


def array_of(**values):
    return AntennaArray(ArrayParams(**values))


def cut_db(array, wider=1.0):
    """The azimuth cut of the boresight beam, from the peak outwards, and its sines."""
    sines = np.linspace(0, 1, 2001)
    directions = np.column_stack([np.sqrt(1 - sines**2), sines, 0 * sines])
    gains = array.gains(array.steer(AHEAD, wider), directions)
    return sines, 10 * np.log10(gains / gains[0] + 1e-30)


def test_columns_run_along_y_and_rows_up_z():
    positions = array_of(rows=2, columns=3).positions.reshape(2, 3, 3)
    assert positions[0, 0] == pytest.approx((0, -0.5, -0.25))
    assert positions[1, 2] == pytest.approx((0, 0.5, 0.25))


def test_a_wave_from_the_left_reaches_the_later_columns_first():
    response = array_of(rows=1, columns=2).response(direction(math.radians(30), 0.0))[0]
    assert np.angle(response[1] / response[0]) == pytest.approx(math.pi / 2)


@pytest.mark.parametrize("kind", KINDS)
@given(angles, angles, angles, angles)
def test_every_fast_gain_equals_the_sum_of_weight_times_sample(kind, a, b, c, d):
    array, aim, seen = array_of(**kind), direction(a, b), direction(c, d)
    weights = array.steer(aim, 2.0)
    field = (weights * array.response(seen)).sum()
    assert np.linalg.norm(weights) == pytest.approx(1)
    assert array.fields(weights, seen).item() == pytest.approx(field, abs=1e-9)
    assert array.steered_gains(aim, seen, 2.0).item() == pytest.approx(abs(field) ** 2, abs=1e-9)


def test_the_gain_is_the_element_count_times_the_element_pattern():
    array, aim, behind = array_of(), direction(math.radians(60), 0.0), direction(math.pi, 0.0)
    assert array.gains(array.steer(aim), aim).item() == pytest.approx(256 / 2)
    assert array.peak_gains(aim[None]).item() == pytest.approx(256 / 2)
    assert array.gains(array.steer(AHEAD), behind).item() == pytest.approx(256 * BACK_GAIN)


@pytest.mark.parametrize(
    ("taper", "level_db"), [("uniform", 13.2), ("hamming", 41.8), ("chebyshev", 30), ("taylor", 30)]
)
def test_side_lobes_are_as_low_as_the_taper_says(taper, level_db):
    _, cut = cut_db(array_of(rows=1, columns=32, taper=taper, element_exponent=0))
    first_null = np.flatnonzero(np.diff(cut) > 0)[0]
    assert cut[first_null:].max() == pytest.approx(-level_db, abs=0.5)


@pytest.mark.parametrize("bits", [2, 3, 4])
def test_phase_shifters_keep_to_their_steps_and_lose_the_textbook_gain(bits):
    array, aim = array_of(phase_bits=bits, element_exponent=0), direction(0.37, 0.23)
    steps = np.angle(array.steer(aim)) / (2 * np.pi) * 2**bits
    assert steps == pytest.approx(steps.round(), abs=1e-9)
    expected = 256 * np.sinc(0.5**bits) ** 2
    assert array.gains(array.steer(aim), aim).item() == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("wider", [1, 2, 4])
def test_a_broadened_beam_is_that_much_wider_in_azimuth_only(wider):
    array = array_of(element_exponent=0)
    sines, cut = cut_db(array, wider)
    width, height = array.sine_widths(wider)
    assert width == pytest.approx(2 * sines[np.argmax(cut < -3.01)], rel=0.02)
    assert (width, height) == pytest.approx((0.886 * wider / 8, 0.886 / 8), rel=0.04)


@pytest.mark.parametrize(
    ("values", "message"),
    [({"rows": 65, "columns": 64}, "limit is 4096"), ({"positions": (0, 1)}, "x, y and z")],
)
def test_an_impossible_array_is_refused(values, message):
    with pytest.raises(InputError, match=message):
        ArrayParams(**values)
