import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from support.sweeps import LINE, logged, powers, road

from beam_tracking_ros.beam.calibration import readings
from beam_tracking_ros.beam.calibration.belief import SweepBelief
from beam_tracking_ros.beam.calibration.fit import fit_calibration
from beam_tracking_ros.beam.calibration.place_map import MapQuery, PlaceMap
from beam_tracking_ros.core.angles import angles_of_rows

TICK_NS = 100_000_000


def mapped(log, codebook=None):
    return PlaceMap(fit_calibration([log], False, codebook).arrays[0])


@pytest.fixture(scope="module")
def street():
    return mapped(logged(road(300)))


def queries(place_map, places, sigma_rad=0.0):
    mount = Rotation.from_euler("xyz", place_map.array.mount_rad).as_matrix()
    sightlines, variances = angles_of_rows(places @ mount), np.full(2, sigma_rad**2)
    return [MapQuery(k * TICK_NS, places[k], sightlines[k], variances) for k in range(len(places))]


def losses_db(place_map, places, budget, arrivals=None, sigma_rad=0.0, unit=1.0):
    truth = unit * powers(places if arrivals is None else arrivals, np.random.default_rng(1))
    belief, chosen = SweepBelief(place_map), []
    for query, power in zip(queries(place_map, places, sigma_rad), truth, strict=True):
        if budget:
            belief.update(query, {beam: power[beam] for beam in belief.probes(query, budget)})
        chosen.append(power[belief.rank(query).beams[0]])
    return 10 * np.log10(truth.max(axis=1) / chosen)


def test_position_alone_finds_the_beam_at_a_logged_place(street):
    assert losses_db(street, road(40), 0).mean() < 0.15


def test_the_map_knows_where_a_reflection_is_the_best_path():
    def by_wall(places):
        return np.where(places[:, :1] < -8, places * (-0.5, 1, 1), places)

    place_map, shadowed = mapped(logged(road(300), by_wall(road(300))), LINE), road(20, -17, -10)
    assert losses_db(place_map, shadowed, 0, by_wall(shadowed)).max() < 1.0


def test_away_from_logged_places_the_fitted_angles_take_over():
    place_map = mapped(logged(road(100, -18, -6)), LINE)
    assert losses_db(place_map, 3 * road(30, 4, 18), 0).mean() < 0.3


def test_one_probe_a_sample_takes_out_an_error_of_position(street):
    places = road(60, -14, 14)
    arrivals = places + np.array((2.0, 0, 0))
    assert losses_db(street, places, 0, arrivals).mean() > 3.0
    assert losses_db(street, places, 1, arrivals, sigma_rad=0.08)[15:].mean() < 0.4


@settings(max_examples=5)
@given(st.integers(-300, 300))
def test_the_unit_of_power_changes_nothing(street, exponent):
    places = road(20, -5, 5)
    expected = losses_db(street, places, 2, places + 1.0)
    assert losses_db(street, places, 2, places + 1.0, unit=2.0**exponent) == pytest.approx(expected)


def test_a_change_of_the_radios_gain_is_outlived(street):
    places, unit = road(120), np.where(np.arange(120) < 40, 1.0, 0.01)[:, None]
    assert losses_db(street, places, 3, unit=unit)[70:].mean() < 0.3


def test_a_vague_pose_is_given_more_probes_and_never_more_than_the_budget(street):
    def asked(sigma_rad, budget):
        return SweepBelief(street).probes(queries(street, road(3), sigma_rad)[1], budget)

    assert len(asked(0.0, 24)) < len(set(asked(0.3, 24))) <= 24
    assert len(asked(0.3, 2)) == 2


def test_asking_for_a_ranking_changes_nothing(street):
    quiet, asked = SweepBelief(street), SweepBelief(street)
    for query in queries(street, road(8, -2, 2)):
        asked.rank(query)
        beams = quiet.probes(query, 3)
        assert beams == asked.probes(query, 3)
        for belief in (quiet, asked):
            belief.update(query, dict.fromkeys(beams, 1.0))


def test_a_blocked_path_does_not_move_the_belief(street):
    belief, place = SweepBelief(street), road(3)[1:2]
    (query,), (power,) = queries(street, place), powers(place, np.random.default_rng(0))
    belief.update(query, dict(enumerate(power)))
    for tick in range(1, 15):
        query = query._replace(stamp_ns=tick * TICK_NS)
        used = belief.update(query, dict.fromkeys(belief.probes(query, 3), 0.03), least_power=0.3)
    assert used.power < 0.1
    assert belief.rank(query).beams[0] == power.argmax()


def test_a_search_that_found_the_path_elsewhere_is_believed(street):
    belief, query = SweepBelief(street), queries(street, road(3))[1]
    belief.restart(query, np.array((0.5, 0.0)), 0.02)
    assert belief.rank(query).angles_rad[0] == pytest.approx(0.5, abs=0.02)


_POWERS = st.sampled_from((0.0, 5e-324, 1e-12, 1.0, 7.0, 1e149))
_STEPS = st.tuples(
    st.sampled_from((0, 1, -TICK_NS, TICK_NS, 19 * TICK_NS, 10**15)),
    st.sampled_from((0.0, 5.0, -1e7)),
    st.floats(-np.pi, np.pi),
    st.sampled_from((0.0, 1e-3, 10.0)),
    st.lists(_POWERS, min_size=3, max_size=3),
)


@given(st.lists(_STEPS, min_size=1, max_size=8))
@pytest.mark.filterwarnings("error")
def test_wild_powers_places_and_stamps_leave_it_finite(street, steps):
    belief, stamp_ns = SweepBelief(street), 0
    for step_ns, x, azimuth, variance, read in steps:
        stamp_ns += step_ns
        query = MapQuery(
            stamp_ns, np.array((x, 0, 0.0)), np.array((azimuth, 0)), np.full(2, variance)
        )
        belief.update(query, {**dict(zip(belief.probes(query, 3), read, strict=False)), 999: 1.0})
        ranking = belief.rank(query)
        assert np.isfinite([*ranking.angles_rad, ranking.sigma_rad]).all()
        assert ranking.beams[0] in LINE


def test_the_slope_of_a_reading_matches_finite_differences():
    shares, errors, levels = np.array([[1.0, 0.3, 0.01]]), np.ones(1), np.zeros((1, 5))
    means, slopes, _ = readings.forecast(shares, errors, levels, 3.0, -5.0, 0.2)
    levels[0, readings.SHADOW] = 1e-6
    moved, _, _ = readings.forecast(shares, errors, levels, 3.0, -5.0, 0.2)
    assert (moved - means) / 1e-6 == pytest.approx(slopes, rel=1e-4)
