import numpy as np
import pytest
from support.sweeps import LINE, PLANE, logged, road

from beam_tracking_ros.beam.calibration import particles
from beam_tracking_ros.beam.calibration.fit import fit_calibration
from beam_tracking_ros.beam.calibration.installation import Installation
from beam_tracking_ros.beam.calibration.place_map import MapQuery, PlaceMap
from beam_tracking_ros.beam.params import RadioParams
from beam_tracking_ros.core.health import Health
from beam_tracking_ros.core.pose import Pose
from beam_tracking_ros.site.site import Site, Station


def query(x_m, y_m=20.0, stamp_ns=0):
    """For an array that faces north."""
    sightline = np.array((-np.arctan2(x_m, y_m), 0.0))
    return MapQuery(stamp_ns, np.array((x_m, y_m, 0.0)), sightline, np.zeros(2))


def test_a_panel_that_looks_down_at_the_road_is_installed_with_a_negative_tilt():
    log = logged(road(200, -18, 6, -5.0), None, PLANE, mount_deg=(0.0, 8.0, 97.0))
    site = Site((Station("mast", Pose.planar(yaw=np.radians(30))),))
    radio = RadioParams.build({"at_station": "mast", "panels.yaw_deg": (60.0, -120.0)})
    calibration = fit_calibration([log], False, PLANE)
    panels = Installation(calibration, site, radio, PLANE, Health()).panel_params
    # The second panel was not logged. It faces the other way, so it looks up.
    assert panels.tilt_deg == pytest.approx((-8, 8), abs=0.7)
    assert panels.yaw_deg == pytest.approx((67, -113), abs=0.7)


def test_the_expected_power_falls_by_6_db_at_twice_the_logged_range():
    place_map = PlaceMap(fit_calibration([logged(road(300))], False, LINE).arrays[0])
    near, far = (place_map.prior(query(0.0, y_m)).peak_db for y_m in (20.0, 40.0))
    assert (near, far) == pytest.approx((0.0, -6.0), abs=1.0)


def test_particles_drift_as_the_logged_offsets_did():
    """The power comes from a fixed point, so the offset changes as fast as the sightline."""
    places = road(300)
    log = logged(places, np.where(np.abs(places[:, :1]) < 3, places * (0, 1, 1), places))
    place_map, rng = (
        PlaceMap(fit_calibration([log], False, LINE).arrays[0]),
        np.random.default_rng(0),
    )
    then, now = query(-0.5), query(0.5, stamp_ns=10**7)
    before = particles.sample_prior(place_map.prior(then), (0.0, 1.0), rng)
    before.offsets[:] = 0.0
    after = particles.propagate(before, then, now, place_map.prior(now), np.zeros(2), rng)
    # The sightline turned by 1/20 rad, and the ridge regression shrinks that.
    assert 0.01 < after.weights @ after.offsets[:, 0] < 0.05
