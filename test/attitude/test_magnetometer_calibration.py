import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from support.bags import named, write_ros2
from support.imu_scenes import level, scene, tumbling

from beam_tracking_ros.attitude.iron import fit_iron
from beam_tracking_ros.core.errors import InputError
from beam_tracking_ros.studies.system.attitude.scores import errors_deg

HARD = np.array([30e-6, -55e-6, 12e-6])
SOFT = np.array([[1.2, 0.1, 0.0], [0.1, 0.9, 0.0], [0.0, 0.0, 1.0]])


def ironed(motion):
    return motion._replace(field=motion.field @ SOFT + HARD)


@settings(max_examples=15)
@given(st.integers(0, 1000), st.sampled_from([1e-6, 1e-2, 1.0, 1e3]))
def test_a_tumble_gives_back_the_iron_in_any_unit_despite_spikes(seed, unit):
    rng = np.random.default_rng(seed)
    field = Rotation.from_quat(rng.normal(size=(400, 4))).apply([0, 20, -44])
    stretch, hard = rng.normal(0, 0.04, (3, 3)), rng.normal(0, 100, 3)
    soft = np.eye(3) + stretch + stretch.T
    readings = (field @ soft + hard + rng.normal(0, 0.3, field.shape)) * unit
    readings[:4], readings[4:8] = np.nan, 4000 * unit
    fit = fit_iron(readings)
    assert not fit.planar
    assert fit.hard_iron / unit == pytest.approx(hard, abs=0.5)
    assert fit.soft_iron @ soft / np.cbrt(np.linalg.det(soft)) == pytest.approx(np.eye(3), abs=0.01)


def test_a_circle_on_level_ground_mends_a_vehicles_heading():
    circle = ironed(scene(20, lambda t: (0, 0, 20 * t)))
    fit = fit_iron(circle.field)
    assert fit.planar
    values = {"hard_iron": tuple(fit.hard_iron), "soft_iron": tuple(fit.soft_iron.ravel())}
    assert circle.run(**values)[2][200:, 1].max() < 2


@pytest.mark.parametrize(
    "motion", [level, lambda t: (0, 0, 6 * t), lambda t: (10 * np.sin(t), 0, 5 * t)]
)
def test_too_little_turning_is_refused(motion):
    with pytest.raises(InputError, match="turn"):
        fit_iron(scene(10, motion).field)


def test_the_fitted_file_mends_the_heading_of_a_run(cli, tmp_path):
    motion = ironed(scene(15, lambda t: tumbling(3 * t)))
    bag = write_ros2(tmp_path / "bag", named(motion.entries()))
    file, out = tmp_path / "iron.yaml", tmp_path / "out"
    assert cli("calibrate-magnetometer", bag, "--out", file)[0] == 0
    assert cli("run", bag, "--params", file, "--out", out)[0] == 0
    rows = np.loadtxt(out / "attitude.tum")
    assert errors_deg(rows[:, 4:], motion.truth.as_quat())[500:, 0].max() < 2

    written = file.read_text()
    assert cli("calibrate-magnetometer", bag, "--out", file)[0] == 2
    assert file.read_text() == written


@pytest.mark.parametrize(
    ("mag_every", "cause"), [(0, "has no magnetometer"), (50, "100 are needed"), (1, "turn")]
)
def test_a_recording_that_cannot_calibrate_is_refused(cli, tmp_path, mag_every, cause):
    bag = write_ros2(tmp_path / "bag", named(scene(2).entries(mag_every=mag_every)))
    status, text = cli("calibrate-magnetometer", bag, "--out", tmp_path / "iron.yaml")
    assert status == 2
    assert cause in text
    assert [path.name for path in tmp_path.iterdir()] == ["bag"]
