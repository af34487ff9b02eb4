"""The package on old libraries: those of Ubuntu 24.04, and the oldest that setup.py admits."""

import ast
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest
from support import results
from support.bags import imu_entries, named, write_ros2
from support.maps import feature, geojson, square

pytestmark = pytest.mark.xdist_group("old libraries")

ROOT = Path(__file__).parents[2]
MANUAL = (ROOT / "docs/ros-install.md").read_text("utf-8")
# What ROS 2 Jazzy, colcon and rosdep bring from apt. PyPI has the same releases.
UBUNTU_24_04 = """
click==8.1.6 coverage==7.4.4 cycler==0.11.0 fonttools==4.46.0 jinja2==3.1.2
markupsafe==2.1.5 matplotlib==3.6.3 numpy==1.26.4 packaging==24.0 pillow==10.2.0 pygments==2.17.2
pymap3d==3.0.1 pyparsing==3.1.1 python-dateutil==2.8.2 pyyaml==6.0.1 rich==13.7.1 scipy==1.11.4
setuptools==68.1.2 shapely==2.0.3 six==1.16.0 typing-extensions==4.10.0
""".split()  # noqa: SIM905


class Environment:
    """A new virtual environment, which sees nothing of the one that runs the tests."""

    def __init__(self, folder):
        self.folder = folder
        theirs = ("PYTHONPATH", "LD_LIBRARY_PATH", "NUMBA_CACHE_DIR")
        self._variables = {name: value for name, value in os.environ.items() if name not in theirs}
        self._variables |= {"PIP_NO_COMPILE": "0", "PIP_PREFER_BINARY": "1"}  # pip reads 0 as no.
        subprocess.run([sys.executable, "-m", "venv", folder / "venv"], check=True)

    def run(self, program, *arguments):
        command = [self.folder / "venv/bin" / program, *arguments]
        done = subprocess.run(
            command,
            cwd=self.folder,
            env=self._variables,
            capture_output=True,
            text=True,
            timeout=900,
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout + done.stderr

    def check_a_site_from_a_map(self):
        (self.folder / "map.geojson").write_text(geojson(feature(square(9, 9, 9), height=5)))
        station = "{name: mast, latitude: 48.136, longitude: 10.07, height: 6}"
        (self.folder / "site.yaml").write_text(
            f"{{footprints: map.geojson, stations: [{station}]}}"
        )
        assert "10 triangles" in self.run("beam-tracking", "site", "site.yaml")


@pytest.fixture(scope="module")
def environment(source, tmp_path_factory):
    """The manual's recipe, over a folder that stands for apt's and comes later on the path."""
    if sys.version_info >= (3, 13):
        pytest.skip("the old libraries have no wheels for this Python")
    environment = Environment(folder := tmp_path_factory.mktemp("ws"))
    try:
        environment.run("pip", "download", "--retries", "0", "--no-deps", "--no-cache-dir", "click")
    except AssertionError:
        if os.environ.get("CI"):
            raise
        pytest.skip("pip cannot reach its index")
    environment.run("pip", "install", "--target", "dist-packages", *UBUNTU_24_04)
    (packages,) = folder.glob("venv/lib/*/site-packages")
    (packages / "system.pth").write_text(str(folder / "dist-packages"))
    shutil.copytree(source, folder / "src/beam_tracking_ros", ignore=shutil.ignore_patterns(".git"))
    environment.run(*shlex.split(re.search(r"^pip install src/.*", MANUAL, re.MULTILINE)[0]))
    assert not (packages / "matplotlib").exists(), "Ubuntu's matplotlib was replaced"
    return environment


def requirements(source):
    calls = ast.walk(ast.parse((source / "setup.py").read_text()))
    return next(
        ast.literal_eval(n.value) for n in calls if getattr(n, "arg", "") == "install_requires"
    )


def test_the_manuals_recipe_works_over_ubuntus_packages(environment, tmp_path):
    environment.check_a_site_from_a_map()
    bag = write_ros2(tmp_path / "bag", named(imu_entries(50)))
    said = environment.run("beam-tracking", "run", bag, "--out", tmp_path / "out")
    assert "could not be drawn" not in said
    assert len(results.tum(tmp_path / "out", "attitude")) == 50


def test_the_whole_loop_runs_at_the_declared_lower_bounds(environment, source, tmp_path, cli):
    """It comes second, as it takes the same environment back to older libraries."""
    oldest = [line.replace(">=", "==", 1) for line in requirements(source)]
    assert all("==" in line.partition(";")[0] for line in oldest)
    environment.run("pip", "install", *oldest)

    environment.check_a_site_from_a_map()
    drive, out = tmp_path / "drive", tmp_path / "out"
    assert cli("simulate", drive, "--duration", 3, "--gnss")[0] == 0
    job = ["run", drive, "--site", drive / "site.yaml", "--simulate-radio", "--out", out]
    assert "could not be drawn" not in environment.run("beam-tracking", *job)
    assert ",tracking" in (out / "beams.csv").read_text() and (out / "track.geojson").exists()


def test_package_xml_lists_each_library_that_has_a_rosdep_key(source):
    listed = {item.text for item in ElementTree.parse(ROOT / "package.xml").iter("exec_depend")}
    names = {re.match(r"[\w.-]+", line)[0].removesuffix("-cpu") for line in requirements(source)}
    keys = {name: f"python3-{name.replace('pyyaml', 'yaml')}" for name in names}
    unlisted = {name for name, key in keys.items() if listed.isdisjoint((key, f"{key}-pip"))}
    assert unlisted == {"backports.zstd", "imagecodecs", "lz4", "pygeomag"}
    assert "rviz2" in listed
    skipped = re.search(r'--skip-keys "(.*)"', MANUAL)[1].split()
    assert {key for key in listed if key.endswith("-pip")} <= set(skipped) <= listed
