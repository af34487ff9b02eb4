"""The package as users get it: by colcon, from a wheel and from a git URL."""

import os
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import pytest
from support import results
from support.bags import imu_entries, named, write_ros2

import beam_tracking_ros

pytestmark = pytest.mark.xdist_group("packaging")

PIP = (sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check")
ALONE = ("--no-deps", "--no-build-isolation", "--no-index")


def test_colcon_installs_what_ros2_run_and_ros2_launch_look_for(prefix):
    assert (prefix / "share/ament_index/resource_index/packages/beam_tracking_ros").exists()
    assert (prefix / "share/beam_tracking_ros/large_scans.xml").exists()
    manifest = ElementTree.parse(prefix / "share/beam_tracking_ros/package.xml")
    script = f". {prefix.parent}/setup.sh && {prefix}/lib/beam_tracking_ros/beam-tracking --version"
    said = subprocess.run(["sh", "-c", script], capture_output=True, text=True, check=True).stdout
    assert said.split()[-1] == manifest.findtext("version")


def files_in(folder):
    names = (path.relative_to(folder) for path in folder.rglob("*.*"))
    return {name for name in names if "dist-info" not in name.parts[0] and name.suffix != ".pyc"}


def test_a_wheel_and_a_git_url_give_the_same_files_and_run_outside_the_checkout(source, tmp_path):
    git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.org"]
    for step in (["init", "-q"], ["add", "."], ["commit", "-q", "--no-gpg-sign", "-m", "Package"]):
        subprocess.run([*git, *step], check=True)
    subprocess.run([*PIP, "wheel", *ALONE, "-w", tmp_path, source], check=True)
    for name, origin in (("wheel", *tmp_path.glob("*.whl")), ("git", f"git+{source.as_uri()}")):
        subprocess.run([*PIP, "install", *ALONE, "--target", tmp_path / name, origin], check=True)
    installed = tmp_path / "git"
    assert files_in(installed) == files_in(tmp_path / "wheel")
    assert (installed / "share/beam_tracking_ros/config/beam_tracking.rviz").exists()
    assert (installed / "beam_tracking_ros/nodes/large_scans.xml").exists()

    bag = write_ros2(tmp_path / "bag", named(imu_entries(50)))
    run_installed(installed, bag)
    assert any(installed.rglob("*.nbi")), "the installed copy was not the one that ran"

    # Root can write anywhere, so a file in each cache folder's place makes the install read-only.
    for cache in list((tmp_path / "wheel").rglob("__pycache__")):
        shutil.rmtree(cache)
        cache.touch()
    (tmp_path / "file").touch()
    said = run_installed(tmp_path / "wheel", bag, HOME=str(tmp_path / "file/home"))
    (warning,) = (line for line in said.splitlines() if not line.startswith("Compiling"))
    assert "set NUMBA_CACHE_DIR" in warning


def run_installed(installed, bag, **variables):
    """Run the main job, and return its warnings."""
    out = installed.with_suffix(".out")
    kept = {k: v for k, v in os.environ.items() if not k.startswith(("NUMBA_", "XDG_", "MPL"))}
    environment = {**kept, "PYTHONPATH": str(installed), **variables}
    command = [installed / "bin/beam-tracking", "run", bag, "--out", out]
    done = subprocess.run(
        command, cwd=bag.parent, env=environment, stderr=subprocess.PIPE, text=True, timeout=400
    )
    assert done.returncode == 0, done.stderr
    assert len(results.tum(out, "attitude")) == 50 and (out / "report.html").exists()
    return done.stderr


def test_each_public_name_exists():
    assert all(getattr(beam_tracking_ros, name).__doc__ for name in beam_tracking_ros.__all__)
