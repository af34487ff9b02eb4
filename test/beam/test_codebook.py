import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from beam_tracking_ros.beam.antenna.array import AntennaArray, ArrayParams
from beam_tracking_ros.beam.antenna.codebook import CodebookParams, SteeredCodebook
from beam_tracking_ros.beam.antenna.measured_codebook import MeasuredCodebook, Pattern
from beam_tracking_ros.core.errors import InputError
from beam_tracking_ros.core.rotations import angles_of, direction

ARRAY = AntennaArray(ArrayParams())
BOOK = SteeredCodebook(ARRAY, CodebookParams(wide_levels=2))
NARROW = BOOK.indices[BOOK.levels == 0]
angles = st.floats(-0.8, 0.8)


def bell(centre_deg, up_deg=0.0, elevations_deg=(0.0,)):
    """A Gaussian beam 20° wide, measured over ±90°."""
    azimuth, elevation = (g.ravel() for g in np.meshgrid(np.arange(-90.0, 91), elevations_deg))
    loss_db = 3.01 * ((azimuth - centre_deg) ** 2 + (elevation - up_deg) ** 2) / 10**2
    return Pattern(np.radians(azimuth), np.radians(elevation), 20 - np.minimum(loss_db, 40))


def test_a_dft_grid_with_no_oversampling_is_orthogonal():
    book = SteeredCodebook(AntennaArray(ArrayParams(rows=4)), CodebookParams(oversampling=1))
    weights = np.array([book.weights(beam).ravel() for beam in book.indices])
    assert weights @ weights.conj().T == pytest.approx(np.eye(len(book)), abs=1e-9)


@given(angles, angles)
def test_the_best_beam_is_the_strongest_narrow_one(azimuth, elevation):
    towards = direction(azimuth, elevation)
    strongest = BOOK.gains(NARROW, towards).max()
    assert BOOK.gains([BOOK.best(towards)], towards).item() > 0.98 * strongest


def test_wide_beams_follow_the_narrow_ones_and_leave_their_indices_alone():
    plain, ahead = SteeredCodebook(ARRAY, CodebookParams()), direction(0.0, 0.0)
    assert np.array_equal(BOOK.directions[: len(plain)], plain.directions)
    beams = [BOOK.best(ahead, level) for level in (0, 1, 2)]
    assert beams[0] < len(plain) <= beams[1] < beams[2] == BOOK.best(ahead, 5)
    assert np.degrees(BOOK.widths[beams, 0]) == pytest.approx((6.4, 12.8, 26.3), abs=0.2)
    assert BOOK.gains(beams, ahead)[:, 0] == pytest.approx((256, 128, 64))


def test_a_beam_is_wider_off_boresight():
    ahead, aside = (BOOK.best(direction(azimuth, 0.0)) for azimuth in (0.0, math.radians(61)))
    assert BOOK.widths[aside, 0] / BOOK.widths[ahead, 0] == pytest.approx(2.1, abs=0.1)


def test_a_list_of_angles_keeps_the_radios_numbers():
    aims = np.array([direction(azimuth, 0.0) for azimuth in (-0.3, 0.0, 0.3)])
    book = SteeredCodebook(ARRAY, CodebookParams(), aims, [7, 2, 40])
    assert [book.best(aim) for aim in aims] == [7, 2, 40]
    assert 7 in book and 3 not in book and -1 not in book and len(book) == 3
    with pytest.raises(InputError, match="beam 3 is not in the codebook"):
        book.gains([2, 3], aims)


def test_too_many_beams_are_refused():
    with pytest.raises(InputError, match="over 65536 beams"):
        SteeredCodebook(AntennaArray(ArrayParams(64, 64)), CodebookParams(oversampling=16))


def test_a_measured_cut_gives_direction_width_and_gain_at_any_elevation():
    book = MeasuredCodebook({3: bell(-30), 9: bell(25)})
    assert math.degrees(angles_of(book.directions[9])[0]) == pytest.approx(25)
    assert np.degrees(book.widths[9]) == pytest.approx((20, 180), abs=0.2)
    assert book.gains([9], direction(math.radians(35), 0.4)).item() == pytest.approx(50, rel=0.01)
    assert book.best(direction(-0.1, 0.0)) == 3
    assert book.weights(3) is None


def test_past_the_measured_azimuths_a_beam_is_at_its_weakest():
    book = MeasuredCodebook({0: bell(85)})
    assert book.gains([0], direction(math.radians(120), 0.0)).item() == pytest.approx(0.01)


def test_measured_cuts_at_several_elevations_tell_beams_apart_in_height():
    heights = np.arange(-30.0, 31, 2)
    book = MeasuredCodebook({0: bell(0, -10, heights), 1: bell(0, 10, heights)})
    assert [book.best(direction(0.0, up)) for up in (-0.1, 0.1)] == [0, 1]
    assert np.degrees(book.widths[1]) == pytest.approx((20, 20), abs=0.3)


def test_a_direction_that_is_not_a_number_has_no_measured_gain():
    assert MeasuredCodebook({0: bell(0)}).gains([0], np.full(3, np.nan)).item() == 0
