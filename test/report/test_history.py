"""Problems, residuals and suggestions, from what the nodes say on `/diagnostics`."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from beam_tracking_ros.core import topics
from beam_tracking_ros.core.display import Diagnostics
from beam_tracking_ros.core.health import Health
from beam_tracking_ros.messages.codec import decode, encode
from beam_tracking_ros.plan import read_node_values
from beam_tracking_ros.report.errors import errors_of
from beam_tracking_ros.report.history import StatusHistory
from beam_tracking_ros.report.metrics import metrics_of
from beam_tracking_ros.report.outcome import Outcome
from beam_tracking_ros.report.page import write_report
from beam_tracking_ros.report.suggestions import parameter_file_text, suggestions_in
from beam_tracking_ros.site.site import Site
from beam_tracking_ros.stages.monitor import summarise


def published(health):
    """A status as it arrives from a live node, in which every value has been text."""
    record = Diagnostics(0, (summarise("node", health),))
    return decode(topics.DIAGNOSTICS, encode(topics.DIAGNOSTICS, record)).statuses[0]


def test_a_problem_outlasts_its_withdrawal_and_a_restart_of_its_node():
    history, health = StatusHistory(), Health()
    for second in range(1, 60):
        if second == 30:
            health = Health()
        if 10 < second <= 15 or second == 40:
            health.warn("frozen", f"frozen at {second}")
        else:
            health.problems.clear()
        history.add("position_ekf", published(health), second)
    [problem] = history.problems
    assert (problem.message, problem.count) == ("frozen at 40", 6)
    assert problem.seen_s == [(10, 15), (39, 40)]


def test_a_problem_that_is_only_remembered_is_not_seen_again():
    history, health = StatusHistory(), Health()
    health.warn("gap", "a gap")
    for second in range(1, 30):
        history.add("attitude", published(health), second)
    assert (history.problems[0].count, history.problems[0].seen_s) == (1, [(0, 1)])


def test_the_report_plots_each_sources_residuals(tmp_path):
    outcome, health = Outcome("a drive", Site()), Health()
    for second in range(20):
        health.note_residual("GNSS", 300.0 if 8 < second < 12 else 1.0)
        health.note_residual("<b>wheels</b>", 0.0 if second else float("nan"))
        outcome.history.add("position_ekf", published(health), second)
    assert outcome.history.residuals["position_ekf", "GNSS"].rows[8:10, 0].tolist() == [1, 300]
    errors = errors_of(outcome)
    assert write_report(tmp_path / "page", outcome, errors, metrics_of(outcome, errors)) == []
    page = (tmp_path / "page").read_text("utf-8")
    assert "GNSS, in position_ekf" in page and "<b>" not in page
    assert page.count("<img") == 2


def handed_back(tmp_path, statuses, values):
    path = tmp_path / "suggested.yaml"
    path.write_text(parameter_file_text(values, suggestions_in(statuses, values)), "utf-8")
    return {node: own for node, own in read_node_values(path).items() if own}, path.read_text()


def test_suggestions_are_laid_over_the_given_values_and_unusable_ones_are_left_out(tmp_path):
    own, other = Health(), Health()
    own.suggest("latency_s", 1e-5, "the delay that was learnt")
    own.suggest("gyro_noise", float("nan"), "not finite")
    own.suggest("max_gap_s", 1e9, "out of range")
    other.suggest("attitude/latency_s", 0.05, "a second opinion")
    other.suggest("attitude/mounting_rpy_deg", [180, 0, 0], "upside down")
    other.suggest("nobody/gain", 1, "no such node")
    statuses = {"attitude": published(own), "position_ekf": published(other)}
    values = {"attitude": {"latency_s": 0.02, "use_mag": False}, "beam_steering": {"site": "no"}}
    back, text = handed_back(tmp_path, statuses, values)
    assert back == {
        "attitude": {"latency_s": 1e-5, "use_mag": False, "mounting_rpy_deg": (180, 0, 0)},
        "beam_steering": {"site": "no"},
    }
    assert "# The delay that was learnt. This run was given 0.02.\n    latency_s: 1.0e-05" in text
    assert "[180.0, 0.0, 0.0]" in text  # ROS refuses integers for an array of doubles.


@given(text=st.text())
def test_any_text_stays_a_value_or_a_comment(tmp_path_factory, text):
    health = Health()
    health.suggest("base_frame", text, text)
    statuses = {"attitude": summarise("attitude", health)}
    back, _ = handed_back(tmp_path_factory.mktemp("text"), statuses, {})
    assert back == {"attitude": {"base_frame": text}}


@pytest.mark.parametrize("values", [{}, {"attitude": {"mounting_rpy_deg": ()}}])
def test_with_nothing_to_say_the_file_is_still_a_parameter_file(tmp_path, values):
    back, text = handed_back(tmp_path, {}, values)
    assert back == {} and "ros__parameters" in text
