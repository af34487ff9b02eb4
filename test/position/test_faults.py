"""The position stage when its inputs are late, wrong, broken or gone."""

import math
from dataclasses import replace

import numpy as np
import pytest
from support import position_runs as runs
from support.position_runs import (
    DRIVE,
    SITE,
    START,
    changed,
    entries,
    gnss,
    imu,
    outside,
    paths,
    radar,
    run,
    seconds,
    wheels,
    within,
)

from beam_tracking_ros.core import rotations, topics
from beam_tracking_ros.core.pose import Pose
from beam_tracking_ros.core.records import PoseGuess
from beam_tracking_ros.core.types import NS_PER_S
from beam_tracking_ros.simulation.trajectory import stamp_at

BROKEN = [math.nan, math.inf, 1e308]
ELSEWHERE = replace(SITE, start=Pose.planar())


def everything(to_s=15.0):
    streams = {"imu": imu(), "radar": radar(), "wheels": wheels(), "gnss": gnss(), "paths": paths()}
    return {name: within(stream, 0, to_s) for name, stream in streams.items()}


def shifted(stream, by_s):
    by_ns = round(by_s * NS_PER_S)
    stream = changed(stream, lambda record: record._replace(stamp_ns=record.stamp_ns + by_ns))
    return [entry._replace(arrival_ns=entry.arrival_ns + by_ns) for entry in stream]


def restarted(stream, from_s, to_s):
    """Odometry whose node is dead between two times, and then starts from a new origin."""
    later = within(stream, to_s, math.inf)
    back = later[0].record.pose.inverse()
    first = changed(later[:1], lambda record: record._replace(pose=Pose.planar()))
    rest = changed(later[1:], lambda record: record._replace(pose=back @ record.pose))
    return within(stream, 0, from_s) + first + rest


def bearings():
    stream = paths(fields=("mobile_azimuth", "mobile_elevation"), rate_hz=5.0)
    return [entry._replace(topic=topics.BEARINGS) for entry in stream]


def guess_at(time_s, **changes):
    truth = DRIVE.states(np.array([time_s]))[0]
    guess = PoseGuess(truth.stamp_ns, truth.pose, frame_id="map")
    return [
        e._replace(record=guess._replace(**changes)) for e in entries(topics.INITIAL_POSE, [guess])
    ]


def test_late_measurements_end_in_the_same_state_as_prompt_ones():
    def final(radar_s, paths_s):
        late = within(radar(0, radar_s), 0, 20) + within(paths(0, paths_s), 0, 20)
        return run(within(imu(), 0, 22), late).estimates[-1]

    prompt, late = final(0.0, 0.001), final(0.4, 1.5)
    assert late.pose.position == pytest.approx(prompt.pose.position, abs=0.01)
    assert late.pose_covariance == pytest.approx(prompt.pose_covariance, abs=0.01)


def test_what_is_older_than_the_history_is_counted_and_skipped():
    result = run(radar(), within(paths(delay_s=3.5), 10, 20))
    assert result.counts["paths too old"] == 10
    assert result.errors == pytest.approx(run(radar()).errors)


def test_blocked_paths_are_rejected():
    result = run(radar(), paths(blocked_share=0.25, rate_hz=2.0))
    assert result.counts["paths outliers"] > 30
    assert result.error_m.max() < 2


def test_gnss_that_jumps_is_rejected_while_the_radio_agrees_with_the_pose():
    jumped = changed(gnss(), lambda fix: fix._replace(latitude=fix.latitude + 3e-4), 30, 45)
    result = run(radar(), paths(), jumped)
    assert result.error_m.max() < 1.5
    assert result.counts["GNSS disagrees"] > 0


@pytest.mark.parametrize(
    "inputs",
    [(radar, paths), (radar, gnss), (radar, bearings), (gnss,), (paths,)],
    ids=lambda inputs: "+".join(source.__name__ for source in inputs),
)
def test_a_wrong_start_cannot_lock_the_gate(inputs):
    result = run(*(source() for source in inputs), site=ELSEWHERE)
    assert result.error_m[0] > 40
    assert np.percentile(result.during(30).error_m, 90) < 2.5


def test_an_initial_pose_moves_the_estimate_and_sets_its_covariance():
    covariance = np.diag([0.25, 0.25, 0, 0, 0, 0.0685])  # As RViz sends it.
    result = run(radar(delay_s=0), guess_at(20.1, covariance=covariance), site=ELSEWHERE)
    assert result.during(19, 20).error_m.min() > 30
    assert result.during(20.05, 23).error_m.max() < 1
    assert result.during(20.05).covariances[0].diagonal()[[0, 1, 3]] == pytest.approx(
        [0.25, 0.25, 0.0685]
    )


def test_an_initial_pose_with_no_stamp_holds_from_its_arrival():
    result = run(imu(), radar(), guess_at(20.0, stamp_ns=0), site=ELSEWHERE)
    assert result.during(20.1, 23).error_m.max() < 1


@pytest.mark.parametrize(
    ("changes", "cause"),
    [({"frame_id": "odom"}, "'odom', not 'map'"), ({"pose": Pose.planar(math.nan)}, "not finite")],
)
def test_an_initial_pose_that_cannot_be_used_is_named(changes, cause):
    result = run(radar(), guess_at(20.0, **changes))
    assert cause in result.stage.health.problems["/initialpose refused"]
    assert result.errors == pytest.approx(run(radar()).errors, abs=1e-6)


def test_when_all_inputs_stop_nothing_is_published_and_the_reported_sigma_grows():
    stage = run(*everything().values()).stage
    tight_m = stage.health.values["position sigma (m)"]
    assert stage.tick(stamp_at(25.0)) == []
    stage.update_health()
    assert tight_m < 1 and stage.health.values["position sigma (m)"] > 30


def test_with_only_the_imu_left_the_covariance_grows_to_cover_the_error():
    result = run(imu(), within(radar(), 0, 30), within(paths(), 0, 30))
    assert result.during(29, 30).sigma_m.max() < 1 < result.during(32).sigma_m.min()
    assert result.sigma_m[-1] > 100
    assert result.nees.max() < 4


@pytest.mark.parametrize("aid", [paths, bearings, gnss])
@pytest.mark.parametrize("with_imu", [True, False])
@pytest.mark.parametrize("gap_s", [2, 15])
def test_it_recovers_when_odometry_comes_back_from_a_new_origin(gap_s, with_imu, aid):
    odometry, aids = restarted(radar(), 25, 25 + gap_s), outside(aid(), 25, 25 + gap_s)
    result = run(imu() if with_imu else [], odometry, aids)
    assert result.counts["radar odometry restarted"] == 1
    assert np.percentile(result.during(25).nees, 90) < 5
    assert result.during(60).error_m.max() < 3.5
    assert result.during(60).error_deg.max() < 4


def test_a_restart_whose_first_poses_are_lost_is_still_no_journey_to_the_origin():
    result = run(imu(), outside(restarted(radar(), 25, 27), 25, 27.4))
    assert result.counts["radar odometry restarted"] == 1
    assert result.during(25, 35).error_m.max() < 10


def test_a_filter_that_restarts_catches_up_with_radar_odometry_unless_it_was_reset():
    drifted = changed(radar(), lambda record: record._replace(pose_covariance=1e-2 * np.eye(6)))
    result = run(within(drifted, 25, 30))
    assert result.counts["joined late"] == 1
    assert (result.error_m < 2 * result.sigma_m).all() and result.error_m.max() < 5
    result.stage.reset()
    topic, record, arrival_ns = within(drifted, 30, 31)[0]
    state = result.stage.receive(topic, record, arrival_ns)[0][1]
    assert state.pose.position == pytest.approx(result.stage.site.start.position)


def test_odometry_carries_on_while_the_imu_is_gone():
    result = run(outside(imu(), 25, 40), radar(), paths())
    assert np.diff(result.times_s).max() < 0.6
    assert result.error_m.max() < 1.5


def test_a_looping_bag_starts_again_and_gives_the_same_poses():
    once = [entry for stream in everything().values() for entry in stream]
    again = [entry._replace(arrival_ns=entry.arrival_ns + 15_200_000_000) for entry in once]
    result = run(once, again)
    assert result.counts["time jumped back"] == 1
    first, second = np.split(result.errors, 2)
    assert second == pytest.approx(first)


def test_a_jump_forward_is_not_integrated_but_widens_the_covariance():
    streams = imu(), radar(delay_s=0)
    before = [within(stream, 0, 20) for stream in streams]
    result = run(*before, *(shifted(within(stream, 20, 21), 3600) for stream in streams))
    places = np.array([estimate.pose.position for estimate in result.estimates])
    assert np.linalg.norm(np.diff(places, axis=0), axis=1).max() < 5
    assert result.sigma_m[-1] > 2 * result.during(19, 20).sigma_m.max()


@pytest.mark.parametrize("name", ["imu", "radar", "wheels", "gnss", "paths"])
@pytest.mark.parametrize("apart_s", [0.0, 3e-6])
def test_repeated_stamps_give_no_spike_and_output_stamps_increase(name, apart_s):
    streams = everything()
    result = run(*streams.values(), shifted(streams[name], apart_s))
    assert (np.diff([estimate.stamp_ns for estimate in result.estimates]) > 0).all()
    assert result.error_m.max() < 1
    assert max(np.linalg.norm(estimate.linear_velocity) for estimate in result.estimates) < 12


@pytest.mark.parametrize(
    ("stamp_ns", "problem"), [(0, "zero stamps"), (stamp_at(1000.0), "on another clock")]
)
def test_zero_and_future_stamps_give_way_to_the_time_of_arrival(stamp_ns, problem):
    fixes = changed(within(gnss(), 0, 20), lambda fix: fix._replace(stamp_ns=stamp_ns))
    result = run(within(imu(), 0, 20), fixes)
    assert f"gnss/fix {problem}" in result.stage.health.problems
    assert result.error_m.max() < 4


def test_results_do_not_depend_on_how_fast_the_clock_runs():
    fast = sorted((e for s in everything().values() for e in s), key=lambda e: e.arrival_ns)
    slow = [e._replace(arrival_ns=stamp_at(5 * seconds(e.arrival_ns))) for e in fast]
    assert (run(slow).errors == run(fast).errors).all()


@pytest.mark.parametrize("value", BROKEN)
@pytest.mark.parametrize(
    ("name", "field"),
    [
        ("imu", "angular_velocity"),
        ("imu", "orientation"),
        ("imu", "orientation_covariance"),
        ("radar", "pose"),
        ("radar", "twist_covariance"),
        ("wheels", "linear_velocity"),
        ("gnss", "latitude"),
        ("gnss", "altitude"),
        ("gnss", "covariance"),
        *(("paths", field) for field in ("range", "azimuth", "range_sigma", "angle_sigma")),
    ],
)
def test_a_broken_value_leaves_the_estimate_finite(name, field, value):
    def broken(record):
        if name == "paths":
            return record._replace(rows=(record.rows[0]._replace(**{field: value}),))
        if field == "pose":
            return record._replace(pose=Pose.planar(value))
        size = 6 if name == "radar" else 3
        shape = (size, size) if "covariance" in field else np.shape(getattr(record, field))
        return record._replace(**{field: np.full(shape, value) if shape else value})

    streams = everything(8.0)
    streams[name] = changed(streams[name], broken, 5, 6)
    result = run(*streams.values())
    assert result.error_m.max() < 1
    assert result.error_deg.max() < 3


@pytest.mark.parametrize("variance", [0.0, -1.0])
def test_a_covariance_of_zero_or_minus_one_gives_way_to_the_parameter(variance):
    def final(with_covariance):
        odometry, fix = (variance * np.eye(size) if with_covariance else None for size in (6, 3))
        return run(
            changed(within(radar(), 0, 10), lambda r: r._replace(twist_covariance=odometry)),
            changed(within(gnss(), 0, 10), lambda r: r._replace(covariance=fix)),
        ).covariances[-1]

    assert final(True) == pytest.approx(final(False))


def test_gnss_with_no_fix_is_ignored_and_counted():
    result = run(radar(), gnss(outages_s=((20.0, 50.0),)))
    assert result.counts["GNSS without a fix"] == 150
    assert result.during(49, 50).sigma_m.min() > 2 * result.during(19, 20).sigma_m.max()
    assert result.during(55).error_m.max() < 3.5


def test_a_path_from_an_unknown_station_is_named():
    stray = changed(paths(), lambda r: r._replace(rows=(r.rows[0]._replace(station=99),)), 5, 6)
    assert "station 99" in run(within(stray, 0, 8)).stage.health.problems["unknown station"]


def test_a_frame_missing_from_tf_is_named():
    fixes = changed(within(gnss(), 0, 2), lambda fix: fix._replace(frame_id="gps"))
    assert "'base_link' to 'gps'" in run(fixes).stage.health.problems["no transform to gps"]


@pytest.mark.parametrize("in_tf", [True, False])
@pytest.mark.parametrize("roll_deg", [90, 180])
def test_an_imu_on_its_side_or_upside_down_leaves_the_vehicle_upright(roll_deg, in_tf):
    mount = Pose.from_degrees((0, 0, 0), (roll_deg, 0, 30))

    def turned(sample):
        return sample._replace(
            angular_velocity=mount.rotation.T @ sample.angular_velocity,
            linear_acceleration=mount.rotation.T @ sample.linear_acceleration,
            orientation=rotations.multiply(sample.orientation, mount.orientation),
            frame_id="imu",
        )

    frames = runs.mounted("imu", mount) if in_tf else []
    result = run(frames, changed(imu(), turned), radar(), paths())
    assert ("imu mounting" in result.stage.health.problems) != in_tf
    assert result.estimates[-1].pose.rotation[2, 2] > 0.999
    assert result.during(5).error_deg.max() < 2


@pytest.mark.parametrize("source", [radar, wheels])
def test_map_to_odom_takes_the_odometry_to_the_estimate(source):
    stream = source()
    result = run(stream, within(paths(), 0.5, 79))
    assert {(edge.frame_id, edge.child_frame_id) for edge in result.edges} == {("map", "odom")}
    through_odom, estimate = result.edges[-1].pose @ stream[-1].record.pose, result.estimates[-1]
    assert result.edges[0].pose.position == pytest.approx(START.position)
    assert result.edges[-1].stamp_ns == estimate.stamp_ns
    assert through_odom.position == pytest.approx(estimate.pose.position)
    assert through_odom.rotation == pytest.approx(estimate.pose.rotation)


def test_odom_source_chooses_whose_frame_odom_is():
    result = run(radar(), wheels(), paths(), odom_source="wheels")
    through_odom = result.edges[-1].pose @ wheels()[-1].record.pose
    assert through_odom.position == pytest.approx(DRIVE.position(80.0), abs=1)


def test_with_no_odometry_the_chain_to_base_link_is_completed():
    result = run(within(gnss(), 0, 5))
    above, below = result.edges[-2:]
    assert (below.frame_id, below.child_frame_id) == ("odom", "base_link")
    assert (above.pose @ below.pose).position == pytest.approx(result.estimates[-1].pose.position)


def test_publish_tf_false_leaves_tf_to_others():
    result = run(radar(), publish_tf=False)
    assert (len(result.estimates), result.edges) == (len(radar()), [])


def test_two_blocked_paths_in_a_row_do_not_move_the_pose():
    def detoured(record):
        row = record.rows[0]
        return record._replace(
            rows=(row._replace(range=row.range + 20, azimuth=row.azimuth + 0.3),)
        )

    result = run(radar(), changed(paths(blocked_share=0), detoured, 30, 32))
    assert result.counts["paths outliers"] == 2
    assert result.error_m.max() < 1.5


def test_bearings_that_fit_only_a_far_turned_heading_do_not_move_the_pose_at_once():
    def reflected(record):
        (row,) = record.rows
        return record._replace(rows=(row._replace(azimuth=row.azimuth + 1.0),))

    fields = "azimuth", "elevation", "mobile_azimuth", "mobile_elevation"
    bearings = paths(fields=fields, rate_hz=10.0, blocked_share=0)
    result = run(radar(), within(changed(bearings, reflected, 32, 38), 0, 44))
    assert result.counts["paths outliers"] >= 60 and not result.counts["relocated"]
    assert result.during(32, 44).error_m.max() < 1.5


def test_the_initial_pose_of_a_standing_vehicle_keeps_its_height():
    site = replace(SITE, start=Pose.planar(z=1.5))
    result = run(within(radar(delay_s=0), 0, 1), guess_at(0.6), site=site)
    assert result.errors[-1] == pytest.approx([0, 0, 1.5, 0], abs=0.05)
