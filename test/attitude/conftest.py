import pytest
from support.attitude_runs import feed, orientations
from support.imu_scenes import scene, tumbling


@pytest.fixture(scope="session")
def motion():
    return scene(10, tumbling)


@pytest.fixture(scope="session")
def clean(motion):
    return orientations(feed(motion.entries())[0])
