"""Time back-tracing, the channel and the radar simulator, in a simulated city.

python benchmarks/multipath.py
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from timing import cpu_ms

from beam_tracking_ros.position.multipath import BackTraceParams, BackTracer, snapshot_fix
from beam_tracking_ros.simulation.channel import Channel, ChannelParams, PathNoise, measure_path
from beam_tracking_ros.simulation.radar import Radar
from beam_tracking_ros.simulation.routes import drive_along, random_route
from beam_tracking_ros.simulation.streets import stations_along, street_along
from beam_tracking_ros.site.footprints import extrude
from beam_tracking_ros.site.mesh import Mesh


def report(name: str, work: Callable[..., Any], jobs: Sequence[tuple]) -> None:
    work(*jobs[0])
    spent_ms = [cpu_ms(work, *job)[1] for job in jobs]
    print(f"{name:<58}{np.median(spent_ms):>10.3f}{np.percentile(spent_ms, 95):>10.3f}")


def quartered(mesh: Mesh) -> Mesh:
    """The same surfaces in four times as many triangles."""
    corners = mesh.vertices[mesh.triangles]
    points = np.concatenate([corners, (corners + np.roll(corners, -1, axis=1)) / 2], axis=1)
    vertices = points[:, [0, 3, 5, 3, 1, 4, 5, 4, 2, 3, 4, 5]].reshape(-1, 3)
    return Mesh(vertices, np.arange(len(vertices)).reshape(-1, 3))


def path_by_path(tracer: BackTracer, stations: list, rows: list) -> None:
    for station, row in zip(stations, rows, strict=True):
        tracer.candidates(station, row)


def main() -> None:
    rng = np.random.default_rng(0)
    route = random_route(9000, rng)
    stations = stations_along(route)
    street = street_along(route, rng, stations)
    city = extrude(street.buildings)
    fine = quartered(quartered(city))
    poses = [station.map_from_station for station in stations]
    places = [np.array((x, y, 1.5)) for x, y, _ in route[::40]]
    links = [(min(poses, key=lambda s: np.linalg.norm(s.position - p)), p) for p in places]
    ends = [(station.position, place) for station, place in links]

    rich = Channel(city, ChannelParams(max_reflections=2))
    heard = [(station, rich.paths(station.position, place)[:5]) for station, place in links]
    fives = [
        ([station] * 5, [measure_path(path, 0, station, PathNoise(), rng) for path in paths])
        for station, paths in heard
        if len(paths) == 5
    ]
    tracer, thin = BackTracer(fine), BackTracer(fine, BackTraceParams(fan_sigmas=0))
    radar = Radar(street, route, drive_along(route, 13.0, 60.0, 1.5), seed=0)

    print(f"{'CPU time a call, ms':<58}{'median':>10}{'95 %':>10}")
    report(f"back-trace 5 paths, {len(fine.triangles):,} triangles", tracer.trace, fives)
    report("  baseline: a call a path", path_by_path, [(tracer, *five) for five in fives])
    report("  with no fan", thin.trace, fives)
    report("cluster their candidates", snapshot_fix, [(f[1], tracer.trace(*f)) for f in fives])
    report(f"channel, 1 reflection, {len(city.triangles):,} triangles", Channel(city).paths, ends)
    report("channel, 2 reflections", rich.paths, ends[::10])
    report("radar scan", radar.scan, [(index,) for index in range(0, 240, 4)])


if __name__ == "__main__":
    main()
