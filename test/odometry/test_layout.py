import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import radar_scenes as scenes

from beam_tracking_ros.core.errors import InputError
from beam_tracking_ros.core.records import PolarImage
from beam_tracking_ros.odometry.params import SensorParams
from beam_tracking_ros.odometry.spinning.layout import interpret
from beam_tracking_ros.recordings.radar.scan_folder import read_scan

YEAR_NS = {year: (year - 1970) * 31_557_600 * 10**9 + 10**16 for year in (2019, 2021, 2024)}
YEAR_NS[2019] = scenes.START_NS


@pytest.fixture
def image():
    return scenes.scan(scenes.town(), scenes.steady(0.0), 0)


def layout(image, **values):
    return interpret(image, SensorParams(**values), 0.25)


@pytest.mark.parametrize(
    ("shape", "year", "model", "first_bin", "resolution_m", "offset_m"),
    [
        ((400, 3779), 2024, "oxford", 11, 0.0432, 0.0),
        ((400, 3768), 2019, "oxford", 0, 0.0432, 0.0),
        ((3360, 400), 2019, "mulran", 0, 0.05952, 0.0),
        ((400, 3371), 2019, "mulran", 11, 0.05952, 0.0),
        ((400, 3371), 2021, "boreas", 11, 0.0596, -0.31),
        ((400, 6859), 2024, "boreas", 11, 0.04381, -0.31),
        ((576, 400), 2019, "radiate", 0, 0.17361, 0.0),
    ],
)
def test_shape_and_date_tell_the_radar(shape, year, model, first_bin, resolution_m, offset_m):
    scan = layout(PolarImage(YEAR_NS[year], np.zeros(shape, np.uint8)))
    assert (scan.model, scan.first_bin, len(scan.pixels)) == (model, first_bin, 400)
    assert (scan.resolution_m, scan.offset_m) == (resolution_m, offset_m)
    assert not scan.is_guess


@pytest.mark.parametrize(("bins", "resolution_m"), [(3360, 0.0596), (3371, 0.0596), (2856, 0.175)])
def test_a_live_radar_with_a_datasets_bins_gets_a_guess_and_not_its_offset(bins, resolution_m):
    image = PolarImage(YEAR_NS[2024], np.zeros((400, bins), np.uint8))
    guessed, stated = layout(image), layout(image, range_resolution_m=0.072)
    assert (guessed.resolution_m, guessed.offset_m, guessed.is_guess) == (resolution_m, 0, True)
    assert (stated.resolution_m, stated.offset_m, stated.is_guess) == (0.072, 0, False)


@pytest.mark.parametrize(
    ("frame", "values", "shift_ms"),
    [
        ("radar", {}, 0),
        ("radar", {"stamp": "start"}, 125),
        ("radar", {"stamp": "end", "sweep_s": 0.1}, -50),
        ("radar", {"model": "navtech"}, -125),
        ("b_scan_image", {}, -125),
        ("b_scan_image", {"stamp": "middle"}, 0),
    ],
)
def test_a_stamp_is_moved_to_the_middle_of_the_turn(frame, values, shift_ms):
    scan = layout(PolarImage(YEAR_NS[2024], np.zeros((400, 3768), np.uint8), frame), **values)
    assert scan.stamp_ns - YEAR_NS[2024] == shift_ms * 10**6


def test_mulrans_own_images_are_stamped_at_their_end_and_move_to_mid_scan():
    scan = layout(PolarImage(YEAR_NS[2019], np.zeros((3360, 400), np.uint8)))
    assert scan.stamp_ns == YEAR_NS[2019] - 125_000_000


def test_an_unknown_shape_names_the_parameter_that_it_needs(image):
    cropped = image._replace(pixels=image.pixels[:, :2011])
    with pytest.raises(InputError, match=r"2000 range bins.*sensor\.range_resolution_m"):
        layout(cropped)
    assert layout(cropped, range_resolution_m=0.1).first_bin == 11


def test_each_guess_can_be_overridden(image):
    scan = layout(image, model="radiate", metadata="absent", clockwise=False, sweep_s=0.1)
    assert (scan.resolution_m, scan.first_bin) == (0.17361, 0)
    assert scan.azimuths[100] == pytest.approx(np.pi / 2, abs=0.01)
    assert np.ptp(scan.times_s) == pytest.approx(0.1, abs=0.001)
    assert len(layout(image, azimuths="columns", range_resolution_m=1).pixels) == 3779


def test_uneven_azimuths_come_from_the_encoder_even_across_its_zero(image):
    counts = np.sort(np.random.default_rng(0).choice(5600, 400, replace=False)) + 2000
    image.pixels[:, 8:10] = (counts % 5600).astype("<u2")[:, None].view(np.uint8)
    np.testing.assert_allclose(layout(image).azimuths, -counts * 2 * np.pi / 5600)


def test_zeroed_metadata_gives_even_azimuths_and_keeps_the_header_stamp(image):
    image.pixels[:, :11] = 0
    scan = layout(image._replace(stamp_ns=5))
    assert (scan.stamp_ns, scan.first_bin) == (5, 11)
    np.testing.assert_allclose(np.diff(scan.azimuths), -2 * np.pi / 400)


@pytest.mark.parametrize("name", ["oxford", "mulran", "boreas"])
def test_a_real_scan_that_has_lost_its_metadata_keeps_its_azimuths(data, name):
    pixels = read_scan(min((data / "radar" / name).rglob("*.png")))
    whole, stripped = (layout(PolarImage(0, part)) for part in (pixels, pixels[:, 11:]))
    np.testing.assert_allclose(stripped.azimuths, whole.azimuths, atol=1e-9)


def test_a_rotated_image_keeps_its_metadata(image):
    turned, upright = layout(image._replace(pixels=image.pixels.T.copy())), layout(image)
    assert np.array_equal(turned.pixels, upright.pixels)
    assert np.array_equal(turned.azimuths, upright.azimuths)


def test_a_first_rows_stamp_moves_to_mid_scan_and_another_clocks_stays(image):
    assert layout(image._replace(stamp_ns=image.stamp_ns - 124_688_000)).stamp_ns == image.stamp_ns
    assert layout(image._replace(stamp_ns=10**9)).stamp_ns == 10**9


def test_the_scans_duration_is_measured_from_the_rows(image):
    assert np.ptp(interpret(image, SensorParams(), 9.0).times_s) == pytest.approx(0.25, abs=0.001)


def test_alternating_chirps_need_no_doppler_correction(image):
    assert layout(image).doppler_s == 0.049
    image.pixels[::2, 10] = 0
    assert layout(image).doppler_s == 0.0


def test_a_read_only_buffer_is_not_copied(image):
    buffer = np.frombuffer(image.pixels.tobytes(), np.uint8).reshape(400, -1)
    assert np.shares_memory(layout(image._replace(pixels=buffer)).pixels, buffer)


@pytest.mark.parametrize("pixels", [np.zeros((0, 0), np.uint8), np.zeros((400, 3768), np.uint16)])
def test_what_is_not_a_scan_is_refused(pixels):
    with pytest.raises(InputError, match="8-bit grey image"):
        layout(PolarImage(0, pixels))


@given(st.integers(0, 2**32))
def test_noise_in_the_metadata_columns_is_not_believed(seed):
    pixels = np.zeros((400, 3779), np.uint8)
    pixels[:, :11] = np.random.default_rng(seed).integers(0, 256, (400, 11))
    scan = layout(PolarImage(7, pixels))
    assert scan.stamp_ns == 7
    np.testing.assert_allclose(np.diff(scan.times_s), 0.25 / 400)
