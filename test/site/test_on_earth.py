"""What a run gains where its place on Earth is known: true north, and GeoJSON."""

import json
from dataclasses import replace

import numpy as np
import pytest
from support.bags import T0, imu_entries, mag_entries
from support.maps import latitude_longitude

from beam_tracking_ros.core import topics
from beam_tracking_ros.core.pose import Pose
from beam_tracking_ros.core.radio import BeamState
from beam_tracking_ros.core.records import GnssFix
from beam_tracking_ros.report.outcome import Outcome
from beam_tracking_ros.report.track_geojson import write_geojson
from beam_tracking_ros.site.site import Origin, Site, Station
from beam_tracking_ros.stages.attitude import AttitudeStage

SEATTLE = Origin(47.62, -122.35)
SITE = Site((Station("Tórshavn", Pose.planar(0, 50, z=6)),))


@pytest.mark.parametrize(
    ("origin", "fix", "values", "declination_deg"),
    [
        (None, None, {}, 0),
        (SEATTLE, None, {}, 15.2),
        (None, SEATTLE, {}, 15.2),
        (SEATTLE, Origin(48, 10), {}, 15.2),
        (SEATTLE, None, {"declination_deg": 0.0}, 0),
        (None, SEATTLE, {"declination_deg": -4.0}, -4),
    ],
)
def test_north_is_true_unless_a_declination_is_given(origin, fix, values, declination_deg):
    stage = AttitudeStage(AttitudeStage.params_type.build(values), Site(origin=origin))
    entries = sorted([*imu_entries(400, rate=0), *mag_entries(200)], key=lambda e: e.arrival_ns)
    for number, entry in enumerate(entries):
        if fix and number == 100:
            stage.receive(topics.GNSS, GnssFix(entry.arrival_ns, *fix.geodetic()), entry.arrival_ns)
        stage.receive(*entry)
    yaw_deg = np.degrees(Pose(np.zeros(3), stage.latest.orientation).yaw)
    assert yaw_deg == pytest.approx(90 - declination_deg, abs=0.3)


def features_of(folder, site, enu_from_map=None):
    """A drive of 100 m along x, on which the beam is blocked from 40 m to 60 m."""
    outcome = Outcome("a drive", site)
    for step in range(1001):
        stamp_ns, pose = T0 + step * 10**7, Pose.planar(step / 10)
        outcome.pose.add_pose(stamp_ns, pose)
        state = BeamState.BLOCKED if 400 <= step < 600 else BeamState.TRACKING
        outcome.beams.add(stamp_ns, (0, 0, 0, 0, state))
        if enu_from_map and step % 100 == 0:
            place = latitude_longitude(*enu_from_map.apply(pose.position)[:2])
            outcome.fixes.add(stamp_ns, (*place, 500.0))
    write_geojson(path := folder / "track.geojson", outcome, outcome.fixes)
    return json.loads(path.read_text("utf-8"))["features"] if path.exists() else None


def at(x, y):
    return pytest.approx(latitude_longitude(x, y)[::-1], abs=1e-6)


def test_the_track_the_beams_states_and_the_stations_are_in_longitude_and_latitude(tmp_path):
    track, *beams, station = features_of(tmp_path, replace(SITE, origin=Origin(48.136, 10.07)))
    line = track["geometry"]["coordinates"]
    assert (line[0], line[-1], len(line)) == (at(0, 0), at(100, 0), 101)
    assert [beam["properties"]["state"] for beam in beams] == ["tracking", "blocked", "tracking"]
    blocked = beams[1]["geometry"]["coordinates"]
    assert (blocked[0], blocked[-1]) == (at(40, 0), at(60, 0))
    assert station["geometry"] == {"type": "Point", "coordinates": at(0, 50)}
    assert station["properties"]["name"] == beams[1]["properties"]["station"] == "Tórshavn"


def test_a_map_with_no_origin_is_placed_by_the_fixes_or_not_at_all(tmp_path):
    site = replace(SITE, start=Pose.planar())
    assert features_of(tmp_path, site) is None
    station = features_of(tmp_path, site, Pose.planar(7, 0, np.pi / 2))[-1]
    *place, altitude = station["geometry"]["coordinates"]
    assert (place, altitude) == (at(7 - 50, 0), pytest.approx(506, abs=0.02))
