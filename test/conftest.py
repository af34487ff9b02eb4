import os
from pathlib import Path

import pytest
from hypothesis import settings

from beam_tracking_ros.nodes.children import keep_dds_local
from tools.stale_kernels import delete_stale_kernels

# DDS stays on this host, and each test process has a domain of its own.
os.environ["ROS_DOMAIN_ID"] = str(1 + os.getpid() % 101)
keep_dds_local()
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("quick", max_examples=40, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


def pytest_configure(config):
    if not hasattr(config, "workerinput"):  # Once, and not in each of xdist's workers.
        delete_stale_kernels()


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings, which cannot ship with the package."""
    folder = os.environ.get("BEAM_TRACKING_DATA")
    if not folder:
        pytest.skip("set BEAM_TRACKING_DATA to the folder of real recordings")
    assert Path(folder).is_dir(), f"BEAM_TRACKING_DATA names {folder}, which is not a folder"
    return Path(folder).resolve()


@pytest.fixture
def cli(capsys):
    """Runs `beam-tracking` in this process, and returns its exit status and what it printed."""
    from beam_tracking_ros.cli.main import main

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, "".join(capsys.readouterr())

    return run
