"""Who may import whom."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import pytest

import beam_tracking_ros

ROOT = Path(beam_tracking_ros.__file__).parent
ESTIMATORS = ("attitude", "odometry", "position", "beam")


def imports_of(file):
    package = ".".join(file.relative_to(ROOT.parent).parts[:-1])
    for node in ast.walk(ast.parse(file.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def files_that(condition):
    return {f.relative_to(ROOT).as_posix() for f in ROOT.rglob("*.py") if condition(f)}


@pytest.mark.parametrize("part", [*ESTIMATORS, "site", "core"])
def test_an_estimator_imports_only_core_and_site(part):
    names = {name for file in (ROOT / part).rglob("*.py") for name in imports_of(file)}
    own = {name.split(".")[1] for name in names if name.startswith("beam_tracking_ros.")}
    assert own <= ({"core"} if part == "core" else {"core", "site", part})
    assert not {name.split(".")[0] for name in names} & {"rosbags", "yaml", "csv", "pathlib"}


def test_only_the_nodes_import_rclpy():
    users = files_that(lambda file: any(name.startswith("rclpy") for name in imports_of(file)))
    assert users and all(user.startswith("nodes/") for user in users)


def test_no_stage_but_the_link_simulator_takes_ground_truth():
    readers = files_that(lambda file: "topics.TRUTH" in file.read_text("utf-8"))
    in_the_loop = {file for file in readers if file.startswith((*ESTIMATORS, "stages/"))}
    assert in_the_loop == {"stages/link_simulator.py"}


def test_only_the_study_command_imports_the_studies():
    users = files_that(
        lambda file: any(name.startswith("beam_tracking_ros.studies") for name in imports_of(file))
    )
    assert {user for user in users if not user.startswith("studies/")} == {"cli/study.py"}
