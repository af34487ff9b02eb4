"""Posts along a road, as a Doppler radar sees them from any motion of `radar_scenes`."""

import numpy as np

from beam_tracking_ros.core.pose import Pose
from beam_tracking_ros.core.records import RadarPoints

START_NS = 1_700_000_000 * 10**9
PERIOD_S = 0.075
MOUNTS = {
    "front": Pose.planar(3.5),
    "left": Pose.planar(2.0, 0.8, np.pi / 2),
    "rear": Pose.planar(-0.6, 0.0, np.pi),
}
_RNG = np.random.default_rng(0)
POSTS = _RNG.uniform(-100, 400, 3000) + 1j * _RNG.uniform(-100, 200, 3000)
HEIGHTS_M = _RNG.uniform(-10, 10, 3000)


def stamp_of(time_s):
    return START_NS + round(time_s * 1e9)


def scan(motion, time_s, frame="front", yaw_error=0.0, scale=1.0, posts=POSTS, climb=None):
    """With `climb`, in m/s, the posts have heights and the radar measures them."""
    rng, mount = np.random.default_rng(stamp_of(time_s)), MOUNTS[frame]

    def seen_at(time_s):
        place, yaw = motion(time_s)
        level = ((posts - place) / np.exp(1j * yaw) - complex(*mount.position[:2])) / np.exp(
            1j * (mount.yaw + yaw_error)
        )
        return level, 0 * level.real if climb is None else HEIGHTS_M - climb * time_s

    level, z = seen_at(time_s)
    later, later_z = seen_at(time_s + 1e-4)
    doppler = scale * (np.hypot(abs(later), later_z) - np.hypot(abs(level), z)) / 1e-4
    seen = (abs(level) < 60) & (abs(np.angle(level)) < 1) & (rng.random(len(posts)) < 0.7)
    noise = rng.normal(0, (0.1, 0.005, 0.07), (seen.sum(), 3)).T
    level = level[seen] * (1 + noise[0] / abs(level[seen])) * np.exp(1j * noise[1])
    points = np.column_stack((level.real, level.imag))
    return RadarPoints(stamp_of(time_s), points, None, frame, z[seen], doppler[seen] + noise[2])


def with_lorry(cloud, relative_speed, static_points):
    """A lorry's back and side, 200 points in all, hide all but a few posts."""
    rng = np.random.default_rng(cloud.stamp_ns)
    back, side = 4 + 1j * rng.uniform(-1.2, 1.2, 100), rng.uniform(4, 18, 100) + 1.2j
    lorry = np.r_[back, side]
    doppler = relative_speed * lorry.real / abs(lorry) + rng.normal(0, 0.07, 200)
    points = np.r_[np.column_stack((lorry.real, lorry.imag)), cloud.points[:static_points]]
    return cloud._replace(
        points=points, z=None, doppler=np.r_[doppler, cloud.doppler[:static_points]]
    )


def scans(motion, duration_s, frames=("front",), **errors):
    """In order of time, with each radar at its own phase. `errors` are the last radar's."""
    return [
        scan(motion, time_s + 0.02 * index, frame, **(errors if frame == frames[-1] else {}))
        for time_s in np.arange(0, duration_s, PERIOD_S)
        for index, frame in enumerate(frames)
    ]
