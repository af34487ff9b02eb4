"""One set of defaults on five kinds of vehicle, and each sensor helping."""

import numpy as np
import pytest
from support.drives import drive, run

from beam_tracking_ros.studies.system import sensors


@pytest.mark.parametrize(
    ("vehicle", "model", "limit_deg"),
    [
        ("car", "rolling", 2),
        ("skid_steered", "rolling", 5),
        ("boat", "free", 16),
        ("drone", "free", 5),
        ("handset", "free", 5),
    ],
)
def test_the_defaults_serve_any_vehicle_with_an_imu_and_gnss(vehicle, model, limit_deg):
    whole = run(drive(vehicle, seed=1).only("imu", "mag", "gnss"))
    result = whole.during(10)
    assert np.median(result.error_m) < 1.8  # This seed's fixes are 1.6 m off.
    assert np.percentile(result.error_deg, 95) < limit_deg
    assert np.percentile(result.tilt_deg, 95) < 2.5
    assert result.misled == 0
    assert whole.stage.health.values["motion model"] in (model, "held")
    assert whole.first_seen_s == {}


@pytest.mark.parametrize("vehicle", ["car", "drone"])
def test_motion_gives_the_heading_with_no_compass_and_no_start(vehicle):
    result = run(drive(vehicle, seed=1).only("imu", "gnss").without_start())
    assert result.during(0, 0.5).covariances[-1, 3, 3] > 1
    assert np.median(result.during(20).error_deg) < 3
    assert result.stage.health.values["heading hypotheses"] == 1


def test_it_aligns_itself_on_the_move():
    moving = drive(seed=1).only("imu", "gnss").without_start().since(8.0)
    result = run(moving).during(22)
    assert result.error_deg.max() < 3
    assert result.tilt_deg.max() < 2


def test_a_car_on_hills_bridges_a_cut_in_gnss_better_for_not_sliding():
    cut = drive(seed=1, duration_s=60.0, hills=True).only("imu", "gnss").cut("gnss", 40, 60)
    rolling, free = (run(cut, moves_forward=value).during(58) for value in (True, False))
    assert rolling.error_m.max() < min(6, free.error_m.max())
    assert rolling.misled == free.misled == 0


@pytest.mark.parametrize(
    ("name", "group", "by_s"), [("gnss", "gnss", 0.25), ("wheels", "wheels", 0.08)]
)
def test_a_delay_is_learnt_and_is_a_parameter(name, group, by_s):
    late = drive(seed=1).late(name, by_s)
    result = run(late)
    assert result.suggested[f"{group}.delay_s"] == pytest.approx(by_s, rel=0.3)
    assert result.during(15).error_m.max() < 2.5
    assert f"{group}.delay_s" not in run(late, **{f"{group}.delay_s": by_s}).suggested


def test_an_imu_alone_leaves_a_handset_where_it_started_and_follows_its_turns():
    still = drive("handset", seed=1).only("imu")
    result = run(still)
    assert result.stage.latest.pose.position == pytest.approx(still.site.start.position)
    assert result.error_deg.max() < 3 and result.tilt_deg.max() < 6


@pytest.fixture(scope="module")
def drives():
    return [sensors.make_drive(seed, 20.0) for seed in (0, 1)]


def test_no_sensor_makes_the_position_worse_and_the_ellipse_holds_the_truth(drives):
    subsets = [key for key in sensors.SUBSETS if "compass" not in key or len(key) == 5]
    surveyed = [sensors.as_surveyed(one, np.random.default_rng(k)) for k, one in enumerate(drives)]
    errors = {key: np.vstack([sensors.errors_of(one, key) for one in surveyed]) for key in subsets}
    # Two short drives leave more scatter than the study's ten.
    assert max(sensors.worst_ratios(errors).values()) < 1.6
    placed = filter(sensors.measures_position, subsets)
    assert min(sensors.share_inside(errors[key]) for key in placed) > 0.85


def test_an_imu_does_not_spoil_the_radar(drives):
    alone, aided = (
        sensors.median_m(np.vstack([sensors.errors_of(one, key) for one in drives]))
        for key in (("radar",), ("IMU", "compass", "radar"))
    )
    assert aided < max(1.2 * alone, sensors.FLOOR_M)
