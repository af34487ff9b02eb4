"""The attitude filter beside VQF, Madgwick and the paper's EKF, on real and simulated IMUs."""

from ....recordings.imu import broad, tyrex
from ....recordings.routes import read_oxford_route
from ...study import StudyOptions, StudyResult
from .real import add_real_trials
from .simulated import add_simulations

_ROUTE = "routes/oxford-2019-01-15-14-24-38"


def run(options: StudyOptions) -> StudyResult:
    files = broad.trial_files(options.folder("imu/broad"))
    phones = sorted(filter(tyrex.recognises, options.folder("imu/tyrex").iterdir()))
    route = read_oxford_route(options.folder(_ROUTE) / "radar_odometry.csv")
    result = StudyResult({}, [], {})
    add_real_trials(result, files, phones)
    add_simulations(result, route, options)
    return result
