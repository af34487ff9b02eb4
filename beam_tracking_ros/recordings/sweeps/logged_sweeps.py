"""Gathers a recording's pilots into sweeps, and gives each the place where it was measured."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pymap3d
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from ...beam.calibration.fit import MIN_BEAMS
from ...beam.calibration.model import MAX_BEAMS, SweepLog
from ...core import topics
from ...core.errors import InputError
from ...core.health import Health
from ...core.radio import Pilots
from ...core.records import GnssFix, Odometry
from ...core.types import NS_PER_S, Array
from ...site.site import Site
from ..recording import Entry

_SWEEP_NS = NS_PER_S // 2
_LONGEST_GAP_NS = 3 * NS_PER_S // 2
_READINGS_A_LINK = 2**23
_UNDER_OTHER_PANEL_DB, _UNDER_USUAL_DB = 6.0, 20.0


class _Sweep(NamedTuple):
    """Its stamp is that of its strongest beam."""

    stamp_ns: int
    beams: NDArray[np.int32]
    power: Array


class _Sweeper:
    """One panel's sweeps of one station. A sweep ends when a beam repeats, or after half a second.

    Those under half the size of the largest are a tracker's probes, and are dropped.
    """

    def __init__(self) -> None:
        self.sweeps: list[_Sweep] = []
        self._open: dict[int, float] = {}
        self._opened_ns = self._peak_ns = self._seen = 0
        self._peak, self._largest, self._stride = 0.0, MIN_BEAMS, 1

    def add(self, stamp_ns: int, powers: dict[int, float]) -> None:
        if abs(stamp_ns - self._opened_ns) > _SWEEP_NS or not self._open.keys().isdisjoint(powers):
            self.close()
        if not self._open:
            self._opened_ns, self._peak = stamp_ns, -1.0
        if (peak := max(powers.values())) > self._peak:
            self._peak, self._peak_ns = peak, stamp_ns
        self._open.update(powers)

    def close(self) -> None:
        powers, self._open = self._open, {}
        if len(powers) > self._largest:
            self._largest = len(powers)
            self.sweeps = [s for s in self.sweeps if 2 * len(s.beams) >= self._largest]
        if len(powers) < max(self._largest / 2, MIN_BEAMS):
            return
        if self._seen % self._stride == 0:
            beams, power = np.fromiter(powers, np.int32), np.fromiter(powers.values(), float)
            self.sweeps.append(_Sweep(self._peak_ns, beams, power))
        self._seen += 1
        if len(self.sweeps) * self._largest > _READINGS_A_LINK:
            self.sweeps, self._stride = self.sweeps[::2], 2 * self._stride


class LoggedSweeps:
    """The sweeps and poses of a stream of entries. `frame_id` is that of its pilots."""

    def __init__(self, entries: Iterable[Entry], site: Site, health: Health) -> None:
        self._site, self._health = site, health
        self._sweepers: dict[tuple[int, int], _Sweeper] = defaultdict(_Sweeper)
        self._poses: dict[int, tuple[float, ...]] = {}
        self._fixes: dict[int, tuple[float, ...]] = {}
        self.frame_id = ""
        receivers = {
            topics.PILOTS: self._pilots,
            topics.FILTERED: self._pose,
            topics.GNSS: self._fix,
        }
        for topic, record, arrival_ns in entries:
            if topic in receivers:
                receivers[topic](record.stamp_ns or arrival_ns, record)  # type: ignore[operator]
        for sweeper in self._sweepers.values():
            sweeper.close()

    @property
    def has_orientation(self) -> bool:
        return bool(self._poses)

    def logs(self, on_vehicle: bool, antenna_xyz: tuple[float, ...]) -> list[SweepLog]:
        """A log for each station and panel. Those of a panel on the vehicle share their beams."""
        links = {key: each.sweeps for key, each in sorted(self._sweepers.items()) if each.sweeps}
        if not links:
            problems = "".join(f"; {text}" for text in self._health.problems.values())
            raise InputError(
                f"{topics.PILOTS.name} holds no sweep of {MIN_BEAMS} or more beams{problems}"
            )
        if on_vehicle and not self._poses:
            raise InputError(
                f"an array on the vehicle needs its heading, from {topics.FILTERED.name}; "
                "`beam-tracking run` writes a bag with that topic"
            )
        track = self._track()
        logs = []
        for (station, panel), sweeps in links.items():
            kin = [s for (n, p), s in links.items() if p == panel and (on_vehicle or n == station)]
            beams = np.unique(np.concatenate([sweep.beams for each in kin for sweep in each]))
            if len(beams) > MAX_BEAMS:
                raise InputError(f"panel {panel} has {len(beams)} beams; the limit is {MAX_BEAMS}")
            rivals = [s for (n, p), s in links.items() if n == station and p != panel]
            sweeps = _facing(sweeps, rivals)
            stamps = _stamps(sweeps)
            position, turn = self._poses_at(track, stamps)
            name, map_from_station = self._site.stations[station]
            places_m = position - map_from_station.position
            lines = places_m + np.einsum("nij,j->ni", turn, antenna_xyz)
            lines /= np.maximum(np.linalg.norm(lines, axis=1, keepdims=True), 1e-9)
            sightlines = -np.einsum("nij,ni->nj", turn, lines) if on_vehicle else lines
            by_sweep = stamps / NS_PER_S, places_m, sightlines, _table(sweeps, beams)
            logs.append(SweepLog(name, panel, beams.astype(np.int64), *by_sweep))
        return _without_faint(logs)

    def _pilots(self, stamp_ns: int, pilots: Pilots) -> None:
        self.frame_id = pilots.frame_id
        by_link: dict[tuple[int, int], dict[int, float]] = defaultdict(dict)
        for row in pilots.rows:
            power = row.i * row.i + row.q * row.q if math.isnan(row.power) else row.power
            if not 0 <= row.station < len(self._site.stations):
                self._health.warn(
                    "unknown station",
                    f"a pilot names station {row.station}, but the site has "
                    f"{len(self._site.stations)}, numbered from 0; skipped",
                )
            elif power < 0:
                self._health.warn(
                    "power", f"a pilot's power is {power:g}, and must be linear, not dB"
                )
            elif power < 1e90 and 0 <= row.beam_index < 2**31 and 0 <= row.panel < 2**8:
                by_link[row.station, row.panel][row.beam_index] = power
        for link, powers in by_link.items():
            self._sweepers[link].add(stamp_ns, powers)

    def _pose(self, stamp_ns: int, odometry: Odometry) -> None:
        if odometry.pose.is_valid():
            position, orientation = (part.tolist() for part in odometry.pose)
            self._poses[stamp_ns] = (*position, *orientation)

    def _fix(self, stamp_ns: int, fix: GnssFix) -> None:
        if fix.has_fix and abs(fix.latitude) <= 90 and abs(fix.longitude) <= 360:
            self._fixes[stamp_ns] = fix.latitude, fix.longitude, fix.altitude

    def _track(self) -> tuple[NDArray[np.int64], Array]:
        """Sorted stamps, and rows of position and quaternion in `map`."""
        given = self._poses or self._fixes
        if not given:
            raise InputError(
                f"no usable position is on {topics.FILTERED.name} or {topics.GNSS.name}"
            )
        stamps = sorted(given)
        rows = np.array([given[stamp] for stamp in stamps])
        if not self._poses:
            first = np.nan_to_num(rows[0])
            origin = self._site.origin.geodetic(first[2]) if self._site.origin else tuple(first)
            rows[~(np.abs(rows[:, 2]) < 1e5), 2] = origin[2]
            enu = np.column_stack(pymap3d.geodetic2enu(*rows.T, *origin))
            rows = np.hstack((enu, np.tile((0.0, 0.0, 0.0, 1.0), (len(enu), 1))))
        return np.array(stamps), rows

    def _poses_at(
        self, track: tuple[NDArray[np.int64], Array], stamps: NDArray[np.int64]
    ) -> tuple[Array, Array]:
        """Positions, NaN where the track has a gap, and rotation matrices."""
        known, rows = track
        before = (known.searchsorted(stamps, "right") - 1).clip(0)
        after = known.searchsorted(stamps).clip(max=len(known) - 1)
        gaps = known[after] - known[before]
        share = ((stamps - known[before]) / np.maximum(gaps, 1)).clip(0, 1)[:, None]
        first, second = rows[before], rows[after]
        second[(first[:, 3:] * second[:, 3:]).sum(axis=1) < 0, 3:] *= -1
        blend = first + share * (second - first)
        is_lost = (gaps > _LONGEST_GAP_NS) | (stamps < known[0]) | (stamps > known[-1])
        blend[is_lost, :3] = np.nan
        if is_lost.sum() > len(stamps) / 10:
            self._health.warn(
                "no pose",
                f"{is_lost.sum()} of {len(stamps)} sweeps have no position around their stamp, and "
                "are left out; are the two on one clock?",
            )
        turn = Rotation.from_quat(blend[:, 3:]).as_matrix() if len(blend) else np.empty((0, 3, 3))
        return blend[:, :3], turn


def _stamps(sweeps: list[_Sweep]) -> NDArray[np.int64]:
    return np.array([sweep.stamp_ns for sweep in sweeps], np.int64)


def _table(sweeps: list[_Sweep], beams: NDArray[np.int32]) -> Array:
    power = np.full((len(sweeps), len(beams)), np.nan)
    for row, sweep in zip(power, sweeps, strict=True):
        row[beams.searchsorted(sweep.beams)] = sweep.power
    return power


def _facing(sweeps: list[_Sweep], rivals: list[list[_Sweep]]) -> list[_Sweep]:
    """Leave out a sweep while another panel received the station far better."""
    stamps, peaks = _stamps(sweeps), np.array([sweep.power.max() for sweep in sweeps])
    is_kept = np.ones(len(sweeps), bool)
    for rival in rivals:
        rival = sorted(rival, key=lambda sweep: sweep.stamp_ns)
        then = _stamps(rival)
        nearest = ((then[1:] + then[:-1]) // 2).searchsorted(stamps)
        louder = np.array([sweep.power.max() for sweep in rival])[nearest]
        is_beaten = louder > peaks * 10 ** (_UNDER_OTHER_PANEL_DB / 10)
        is_kept &= ~(is_beaten & (np.abs(then[nearest] - stamps) < _SWEEP_NS))
    return [sweep for sweep, kept in zip(sweeps, is_kept, strict=True) if kept]


def _without_faint(logs: list[SweepLog]) -> list[SweepLog]:
    """A sweep far weaker than its range explains was received from behind, or not at all."""
    levels = [np.fmax.reduce(log.power, axis=1) * (log.places_m**2).sum(axis=1) for log in logs]
    placed = np.concatenate([level[np.isfinite(level)] for level in levels])
    least = np.quantile(placed, 0.9) * 10 ** (-_UNDER_USUAL_DB / 10) if len(placed) else 0.0
    for log, level in zip(logs, levels, strict=True):
        log.power[level < least] = np.nan
    return logs
