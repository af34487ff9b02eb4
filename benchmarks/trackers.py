"""Time the arrays and the papers' trackers, each beside plain NumPy or its published form.

Usage: python benchmarks/trackers.py [SPEBT_RUNS]
"""

import itertools
import os
import statistics
import sys
import time
from collections.abc import Callable

import numpy as np
from timing import cpu_ms

from beam_tracking_ros.beam.antenna.array import AntennaArray, ArrayParams
from beam_tracking_ros.beam.antenna.codebook import CodebookParams, SteeredCodebook
from beam_tracking_ros.beam.trackers import monopulse_filter
from beam_tracking_ros.beam.trackers.particle_filter import Mobility
from beam_tracking_ros.beam.trackers.registry import TRACKERS, TrackerContext, TrackerParams
from beam_tracking_ros.beam.trackers.tracker import LineOfSight
from beam_tracking_ros.core.health import Health
from beam_tracking_ros.core.radio import Pilot
from beam_tracking_ros.core.rotations import direction
from beam_tracking_ros.studies.papers.particle import link as uplink
from beam_tracking_ros.studies.papers.spebt import exact_training as spebt
from beam_tracking_ros.studies.papers.spebt.drives import SLOTS, load_drives
from beam_tracking_ros.studies.study import StudyOptions, on_all_cores


def median_us(work: Callable[[], object], calls: int = 200) -> float:
    """CPU time a call, as the median of seven batches."""

    def batch() -> None:
        for _ in range(calls):
            work()

    work()
    return statistics.median(cpu_ms(batch)[1] for _ in range(7)) * 1e3 / calls


def show(name: str, ours_us: float, baseline: str, baseline_us: float) -> None:
    print(f"{name:<44}{ours_us:>9.1f}   {baseline:<26}{baseline_us:>9.1f}")


def time_arrays(rng: np.random.Generator) -> None:
    array, towards = AntennaArray(ArrayParams()), direction(0.4, 0.1)
    shifters = AntennaArray(ArrayParams(phase_bits=4))
    book = SteeredCodebook(array, CodebookParams())
    matrix = np.array([book.weights(beam).ravel() for beam in book.indices])
    many = np.array([direction(*angles) for angles in rng.uniform(-1, 1, (300, 2))])

    plain_us = median_us(lambda: np.exp(-2j * np.pi * (array.positions @ towards)) / 16)
    show("16×16 weights", median_us(lambda: array.steer(towards)), "NumPy", plain_us)
    show("16×16 weights, 4 bits", median_us(lambda: shifters.steer(towards)), "NumPy", plain_us)
    show(
        "steering update: best of 793, and weights",
        median_us(lambda: book.weights(book.best(towards))),
        "NumPy, every beam",
        median_us(lambda: np.abs(matrix @ array.response(towards).ravel()).argmax(), 20),
    )
    show(
        "gains of 3 beams in 300 directions",
        median_us(lambda: book.gains([1, 2, 3], many)),
        "NumPy",
        median_us(lambda: np.abs(matrix[1:4] @ np.exp(2j * np.pi * (array.positions @ many.T))), 3),
    )


def time_filters(rng: np.random.Generator) -> None:
    model, slots = Mobility(), 50
    run = uplink.draw_run(model, 50.0, slots, rng)

    def particle_step_us(improved: bool) -> float:
        whole_us = median_us(
            lambda: uplink.follow_with_particles(run, model, 16, 1000, improved, rng), 3
        )
        return whole_us / slots

    show(
        "1,000-particle step, improved",
        particle_step_us(True),
        "published",
        particle_step_us(False),
    )
    samples, guess = AntennaArray(ArrayParams()).response(direction(0.4, 0.1)), np.zeros(2)
    show(
        "16×16 monopulse fit",
        median_us(lambda: monopulse_filter.fit_wave(samples, guess)),
        "published mean of ratios",
        median_us(lambda: monopulse_filter.mean_ratios(samples)),
    )


def live_slot_us(name: str) -> float:
    """A settled tracker's own work in a slot: its probes, their answers and its aim."""
    array, towards = AntennaArray(ArrayParams()), direction(0.33, 0.1)
    book = SteeredCodebook(array, CodebookParams())
    tracker = TRACKERS[name](TrackerContext(TrackerParams(), array, book, Health()))
    gains, samples = book.gains(book.indices, towards)[:, 0].tolist(), array.response(towards)
    sight = LineOfSight(0, 0.3, 0.1, 0.03**2 * np.eye(2), 40.0, 0, np.zeros(3))
    sights = (sight._replace(stamp_ns=k * 50_000_000) for k in itertools.count())

    def slot() -> None:
        now = next(sights)
        tracker.take_pilots(now, [Pilot(beam, gains[beam]) for beam in tracker.probes(now, 24)])
        tracker.take_snapshot(now, samples)
        tracker.aim(now)

    return median_us(slot, 40)


def spebt_cpu_s(job: tuple[spebt.Scheme, range]) -> float:
    scheme, runs = job
    drive = load_drives(StudyOptions())[1]
    spebt.track(scheme, drive, np.random.default_rng(0))
    return sum(cpu_ms(spebt.track, scheme, drive, np.random.default_rng(n))[1] for n in runs) / 1e3


def time_spebt(runs: int) -> None:
    cores = os.cpu_count() or 1
    for name, scheme in (("improved", spebt.IMPROVED), ("published", spebt.PUBLISHED)):
        start = time.perf_counter()
        jobs = [(scheme, range(core, runs, cores)) for core in range(cores)]
        cpu_s = sum(on_all_cores(spebt_cpu_s, jobs))
        print(
            f"{runs} SPEBT runs of {SLOTS} slots, {name}: {cpu_s:.1f} s of CPU, "
            f"{time.perf_counter() - start:.1f} s on {cores} cores"
        )


if __name__ == "__main__":
    print(f"{'':<44}{'µs':>9}   {'baseline':<26}{'µs':>9}")
    time_arrays(np.random.default_rng(0))
    time_filters(np.random.default_rng(0))
    for name in ("spebt", "particle", "monopulse"):
        improved_us, published_us = live_slot_us(name), live_slot_us(f"{name}_published")
        show(f"a live 16×16 slot, {name}", improved_us, "published", published_us)
    time_spebt(int(sys.argv[1]) if len(sys.argv) > 1 else 10_000)
