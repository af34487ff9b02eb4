import shutil

import numpy as np
import pytest
from support.sweeps import as_downloaded, write_scenario

from beam_tracking_ros.beam.trackers.calibrated import CalibratedTracker
from beam_tracking_ros.core.errors import InputError
from beam_tracking_ros.recordings.sweeps.deepsense import read_scenario, scenario_files
from beam_tracking_ros.studies.study import StudyOptions
from beam_tracking_ros.studies.system import deepsense as study
from beam_tracking_ros.studies.system.deepsense import baselines, scoring, tracking


def read(folder, number=9):
    return read_scenario(number, scenario_files(folder)[number])


def spoilt(field, where, value):
    def spoil(fields):
        fields[field][where] = value
        return fields[field]

    return {field: spoil}


def test_the_corrected_position_is_used_where_there_is_one(tmp_path):
    write_scenario(tmp_path, 9, unit2_loc_cal=lambda fields: fields["unit2_loc"] + (1e-3, 0))
    assert read(tmp_path).places_m[:, 1].mean() == pytest.approx(20 + 111, abs=2)


def test_samples_with_no_fix_or_no_power_are_skipped(tmp_path):
    faults = spoilt("unit2_loc", [3, 4], [[np.nan], [0]]) | spoilt("unit1_pwr_60ghz", 9, np.nan)
    scenario = read(write_scenario(tmp_path, 9, **faults))
    assert (scenario.skipped, len(scenario.power), scenario.passes[-1]) == (3, 197, 4)


@pytest.mark.parametrize("labels", [None, np.full(200, np.nan)])
def test_passes_are_found_from_jumps_where_they_are_not_numbered(tmp_path, labels):
    scenario = read(write_scenario(tmp_path, 9, seq_index=labels))
    assert np.bincount(scenario.passes).tolist() == [40] * 5


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"unit2_loc": None}, "has no scenario9_unit2_loc"),
        ({"unit2_loc": np.ones((7, 2))}, "has 7 rows"),
        ({"unit1_loc": np.full((1, 2), 5e5)}, "latitude and longitude"),
        ({"seq_index": np.array([{}] * 200)}, "not a NumPy array of numbers"),
        ({"unit1_pwr_60ghz": np.full((200, 64), -50.0)}, "linear power"),
    ],
)
def test_a_faulty_scenario_is_refused_with_its_cause(tmp_path, fields, cause):
    with pytest.raises(InputError, match=cause):
        read(write_scenario(tmp_path, 9, **fields))


@pytest.fixture
def table(tmp_path):
    return as_downloaded(write_scenario(tmp_path / "arrays", 9, passes=2), tmp_path / "table", 9)


def test_the_downloaded_table_gives_the_same_scenario_however_it_was_saved(tmp_path, table):
    header, *rows = table.read_text().replace(",", ";").replace("/", "\\").splitlines()
    table.write_text("\r\n".join([header.upper(), *reversed(rows)]), "utf-16")
    np.testing.assert_equal(*(tuple(read(tmp_path / form)) for form in ("table", "arrays")))


def test_a_tables_missing_and_cut_samples_are_skipped(table):
    (table.parent / "unit/unit2_loc_3.txt").unlink()
    (table.parent / "unit/unit1_pwr_60ghz_5.txt").write_text("0.1\n0.2\n")
    (table.parent / "unit/unit1_pwr_60ghz_7.txt").write_text("not numbers")
    assert read(table.parent).skipped == 3


def test_a_table_without_its_samples_names_the_first_that_is_missing(table):
    shutil.rmtree(table.parent / "unit")
    with pytest.raises(InputError, match=r"cannot read .*unit1_pwr_60ghz_0\.txt"):
        read(table.parent)


def test_the_loss_is_the_mean_ratio_above_half_the_weakest_beam():
    power = np.array([[2.0, 9.0, 5.0, 3.0], [2.0, 4.0, 3.0, 8.0]])
    score = scoring.score(power, np.array([[2, 1, 0], [3, 0, 1]]), 0)
    assert score[:3] == pytest.approx((10 * np.log10((8 / 4 + 1) / 2), 0.5, 1.0))


def test_the_tracker_is_shown_only_the_beams_that_it_asked_for(tmp_path, monkeypatch):
    shown = []

    class Watched(CalibratedTracker):
        def probes(self, sight, budget):
            self.asked = super().probes(sight, budget)
            return self.asked

        def take_pilots(self, sight, pilots):
            shown.append([pilot.beam_index for pilot in pilots] == self.asked and len(pilots))
            return super().take_pilots(sight, pilots)

    monkeypatch.setattr(tracking, "CalibratedTracker", Watched)
    tracking.tracked(read(write_scenario(tmp_path, 9)), budget=2)
    assert shown == [2] * 200


def test_no_causal_method_uses_the_sample_that_scores_it(tmp_path, monkeypatch):
    def choices(scenario):
        chosen = []
        for module in (baselines, tracking):
            monkeypatch.setattr(module, "causal_score", lambda _, beams, __: chosen.append(beams))
        baselines.causal(scenario)
        tracking.steered(scenario, 3)
        return np.array(chosen)

    scenario = read(write_scenario(tmp_path, 9, passes=2))
    changed = scenario._replace(power=scenario.power.copy())
    changed.power[20] = np.roll(changed.power[20], 3)
    before, after = choices(scenario), choices(changed)
    np.testing.assert_array_equal(before[:, 1:21], after[:, 1:21])
    assert (before[-1, 21:40] != after[-1, 21:40]).any()


def test_the_study_scores_whichever_scenarios_it_finds(tmp_path, monkeypatch):
    monkeypatch.setattr("os.cpu_count", lambda: 1)
    folder = tmp_path / "beam/deepsense"
    write_scenario(folder, 31, passes=3, **spoilt("unit1_pwr_60ghz", np.s_[::3, 20], np.nan))
    write_scenario(folder, 32, passes=1)
    result = study.run(StudyOptions(tmp_path))
    losses = [result.figures[f"loss_db_{n}"] for n in ("3_probes", "1_probe", "0_probes")]
    assert losses == sorted(losses)
    assert result.figures["causal_loss_db_1_probe"] < result.figures["causal_loss_db_0_probes"]
    assert np.isfinite(list(result.figures.values())).all()
    assert "Scenario 32 is left out" in result.notes[0]


def test_on_real_beams_the_tracker_beats_the_neighbours_and_each_probe_helps(data):
    scenario = read(data / "beam/deepsense", 6)
    none, one, three = (tracking.tracked(scenario, budget).loss_db for budget in (0, 1, 3))
    others = baselines.ranked(scenario)
    assert three < one < none < others["neighbours"].loss_db
    assert three < 0.08 and three < others["neighbours_top_3"].loss_db


def test_on_real_beams_steering_loses_less_than_the_previous_full_sweep(data):
    """This street has reflections and GNSS errors that steering could take for new paths."""
    scenario = read(data / "beam/deepsense", 3)
    rows = scenario.passes < 12
    scenario = scenario._replace(
        places_m=scenario.places_m[rows], power=scenario.power[rows], passes=scenario.passes[rows]
    )
    sweep = baselines.causal(scenario)["previous_best"]
    assert tracking.steered(scenario, 24).loss_db < 0.5 * sweep.loss_db


def test_the_lag_of_real_positions_is_worth_half_a_decibel_at_zero_probes(data):
    scenario = read(data / "beam/deepsense", 3)
    assert (
        tracking.tracked(scenario, 0).loss_db
        < baselines.ranked(scenario)["neighbours"].loss_db - 0.5
    )
