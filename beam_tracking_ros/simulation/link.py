"""A stand-in for a radio: what each beam would hear, from the true pose and the site.

Only this end's array is modelled. The far end lights every path alike, which is the hard case for
telling the direct one from a reflection. The band is wide, so the paths' powers add.
"""

import cmath
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ..beam.antenna.array import AntennaArray
from ..beam.antenna.codebook import Codebook
from ..beam.antenna.panels import Panels
from ..beam.params import RadioParams
from ..core import rotations
from ..core.params import param
from ..core.pose import Pose
from ..core.radio import Beam, LinkQuality, Pilot, Probe, RadioPath
from ..core.types import Array, ComplexArray
from ..site.site import Site
from .blockers import BlockerParams, Blockers
from .channel import LIGHT_M_PER_NS, Channel, ChannelParams, ChannelPath, PathNoise, measure_path

_REFERENCE_M = 100.0
_WORST_LOSS_DB = 60.0
_BLOCKED_DB = 6.0


@dataclass(frozen=True)
class LinkParams(RadioParams):
    """The simulated radio, and the world round it."""

    channel: ChannelParams = field(default_factory=ChannelParams)
    blockers: BlockerParams = field(default_factory=BlockerParams)
    snr_db: float = param(
        20.0,
        "The SNR of the strongest beam on a clear path of 100 m.",
        unit="dB",
        low=-50.0,
        high=150.0,
    )
    pilot_gain_db: float = param(
        10.0, "What correlating a pilot's sequence adds to its SNR.", unit="dB", low=0.0, high=60.0
    )
    least_snr_db: float = param(
        0.0, "There is a link while some beam has this SNR.", unit="dB", low=-50.0, high=150.0
    )
    noise_power: float = param(
        1e-9, "A pilot's power with no signal, which sets the unit.", low=1e-30, high=1e30
    )
    mounting_error_deg: tuple[float, ...] = param(
        (0.0, 0.0, 0.0),
        "Roll, pitch and yaw by which the antenna is truly turned from its stated mount.",
        unit="deg",
        low=-180.0,
        high=180.0,
        length=3,
        fixed=True,
    )
    iq: bool = param(False, "Pilots carry I and Q as well as power.")
    seed: int = param(0, "Seeds the noise and the blockers.", low=0, high=2**31, fixed=True)


class _Arrivals(NamedTuple):
    """One station's paths: their directions in the antenna's axes, and SNRs at unit gain."""

    paths: list[ChannelPath]
    directions: Array
    snr: Array
    blocked_db: list[float]


class Best(NamedTuple):
    """The best beam. It is blocked if a blocker or a building denies it a clear direct path."""

    snr: float
    beam: Probe | None
    is_blocked: bool


class LinkSimulator:
    """`move` sets the moment; the other methods then say what the radio would see in it."""

    def __init__(self, params: LinkParams, site: Site, codebook: Codebook) -> None:
        self.params, self._site, self.codebook = params, site, codebook
        self.array = AntennaArray(params.array)
        error = rotations.from_euler(*map(math.radians, params.mounting_error_deg))
        self.panels = Panels(params.panels, rotations.to_rotation_vector(error))
        self._stations = np.array(params.stations_in(site), np.int64)
        places = [station.map_from_station.position for station in site.stations]
        self._places = np.array(places, float).reshape(-1, 3)
        self._channel = Channel(site.mesh, params.channel)
        self._wavelength_m = LIGHT_M_PER_NS / params.channel.carrier_ghz
        self._peak_gain = float(np.nanmax(codebook.peak_gains))
        self.reset()

    def reset(self) -> None:
        self._rng, traffic = np.random.default_rng(self.params.seed).spawn(2)
        self._blockers = Blockers(traffic, self._wavelength_m)

    def retune(self, params: LinkParams) -> None:
        if params.channel != self.params.channel:
            self._channel = Channel(self._site.mesh, params.channel)
            self._wavelength_m = LIGHT_M_PER_NS / params.channel.carrier_ghz
        self.params = params

    def move(self, time_s: float, map_from_base: Pose) -> None:
        self._pose, self._rotation = map_from_base, map_from_base.rotation
        self._antenna = map_from_base.position + self._rotation @ self.params.antenna_xyz
        self._blockers.advance(time_s, self.params.blockers)
        self._arrived: dict[int, _Arrivals] = {}
        self._best: Best | None = None

    def snr(self, station: int, panel: int, beams: Sequence[int]) -> Array:
        """The linear SNR of some beams of one panel. One that does not exist hears nothing."""
        if not (0 <= panel < len(self.panels) and station in self._stations):
            return np.zeros(len(beams))
        arrivals = self._arrivals(station)
        seen = arrivals.directions @ self.panels.antenna_from_panel[panel]
        return self.codebook.gains(beams, seen) @ arrivals.snr

    def pilots(self, probes: Iterable[Probe]) -> tuple[Pilot, ...]:
        rows: list[Pilot] = []
        for (station, panel), group in groupby(probes, key=lambda probe: probe[:2]):
            beams = [probe.beam_index for probe in group]
            samples = self.samples(station, panel, beams)
            if self.params.iq:
                for beam, x in zip(beams, samples.tolist(), strict=True):
                    rows.append(Pilot(beam, abs(x) ** 2, station, panel, x.real, x.imag))
            else:
                powers = (np.abs(samples) ** 2).tolist()
                rows += [Pilot(b, p, station, panel) for b, p in zip(beams, powers, strict=True)]
        return tuple(rows)

    def samples(self, station: int, panel: int, beams: Sequence[int]) -> ComplexArray:
        """Each beam's noisy pilot. Its phase is that of the strongest path in it."""
        signal = np.sqrt(self.snr(station, panel, beams) * 10 ** (self.params.pilot_gain_db / 10))
        if self.params.iq and signal.any():
            return self._noisy(signal * [self._phase(station, panel, beam) for beam in beams])
        return self._noisy(signal)

    def snapshot(self, station: int, panel: int) -> ComplexArray:
        """What each element of a panel receives of a station's pilot."""
        arrivals, signal = self._arrivals(station), np.zeros(self.array.shape, complex)
        seen = arrivals.directions @ self.panels.antenna_from_panel[panel]
        for path, towards, snr in zip(arrivals.paths, seen, arrivals.snr, strict=True):
            signal += math.sqrt(snr) * self._carrier(path) * self.array.response(towards)
        return self._noisy(signal * 10 ** (self.params.pilot_gain_db / 20))

    def paths(self, station: int) -> list[RadioPath]:
        """A station's paths that a beam could hear, as a ranging radio would measure them."""
        arrivals, least = self._arrivals(station), 10 ** (self.params.least_snr_db / 10)
        pose = self._site.stations[station].map_from_station
        return [
            measure_path(path, station, pose, PathNoise(), self._rng, self._pose)
            for path, snr in zip(arrivals.paths, arrivals.snr, strict=True)
            if snr * self._peak_gain >= least
        ]

    def quality(
        self, beam: Beam | Probe | None, weights: ComplexArray | None = None
    ) -> LinkQuality:
        """A beam, or these weights on its panel, against the best of any station and panel."""
        best, snr = self.best(), 0.0
        if beam is not None and weights is not None:
            arrivals = self._arrivals(beam.station)
            seen = arrivals.directions @ self.panels.antenna_from_panel[beam.panel]
            snr = float(self.array.gains(weights, seen) @ arrivals.snr)
        elif beam is not None:
            snr = self.snr(beam.station, beam.panel, [beam.beam_index]).item()
        snr_db, best_db = (10 * math.log10(max(value, 1e-12)) for value in (snr, best.snr))
        loss_db = min(max(best_db - snr_db, 0.0), _WORST_LOSS_DB)
        has_link = best_db >= self.params.least_snr_db
        return LinkQuality(loss_db if has_link else math.nan, snr_db, int(best.is_blocked))

    def best(self) -> Best:
        """Of every station, nearest first, until no clear path could be stronger."""
        if self._best is not None:
            return self._best
        ranges = np.linalg.norm(self._places[self._stations] - self._antenna, axis=1)
        best, clear, is_blocked = Best(0.0, None, False), 0.0, False
        for n in ranges.argsort().tolist():
            # Twice a clear path's power allows for reflections that share its beam.
            most = 2 * 10 ** (self.params.snr_db / 10) * (_REFERENCE_M / max(ranges[n], 0.1)) ** 2
            if most < best.snr or ranges[n] > self.params.channel.max_length_m:
                break
            station = int(self._stations[n])
            for path, towards, snr, blocked_db in zip(*self._arrivals(station), strict=True):
                if (unblocked := snr * 10 ** (blocked_db / 10)) > clear:
                    clear, is_blocked = unblocked, blocked_db > _BLOCKED_DB or path.reflections > 0
                if 2 * snr * self._peak_gain > best.snr:
                    best = max((best, *self._beams_towards(station, towards)), key=lambda b: b.snr)
        self._best = best._replace(is_blocked=is_blocked)
        return self._best

    def _beams_towards(self, station: int, towards: Array) -> Iterator[Best]:
        for panel, axes in enumerate(self.panels.antenna_from_panel):
            seen = towards.dot(axes)
            if seen[0] >= self.panels.edge_cosine:
                beam = self.codebook.best(seen)
                snr = self.snr(station, panel, [beam]).item()
                yield Best(snr, Probe(station, panel, beam), False)

    def _arrivals(self, station: int) -> _Arrivals:
        if station not in self._arrived:
            params, paths = self.params, self._channel.paths(self._places[station], self._antenna)
            at_vehicle = np.array([path.arrival for path in paths]).reshape(-1, 3) @ self._rotation
            blocked_db = [
                self._blockers.loss_db(
                    arrival, math.dist(*path.polyline[-2:]), not path.reflections
                )
                for path, arrival in zip(paths, at_vehicle, strict=True)
            ]
            free_db = 20 * math.log10(4 * math.pi * _REFERENCE_M / self._wavelength_m)
            snr = [
                10 ** ((params.snr_db + free_db - path.loss_db - extra_db) / 10) / self._peak_gain
                for path, extra_db in zip(paths, blocked_db, strict=True)
            ]
            directions = at_vehicle
            if params.at_station:
                leaving = np.array([path.departure for path in paths]).reshape(-1, 3)
                directions = leaving @ self._site.stations[station].map_from_station.rotation
            self._arrived[station] = _Arrivals(paths, directions, np.array(snr), blocked_db)
        return self._arrived[station]

    def _phase(self, station: int, panel: int, beam: int) -> complex:
        arrivals, weights = self._arrivals(station), self.codebook.weights(beam)
        if weights is None:
            return self._carrier(arrivals.paths[int(arrivals.snr.argmax())])
        fields = self.array.fields(
            weights, arrivals.directions @ self.panels.antenna_from_panel[panel]
        )
        strongest = int((np.abs(fields) ** 2 * arrivals.snr).argmax())
        return self._carrier(arrivals.paths[strongest]) * cmath.exp(
            1j * cmath.phase(fields[strongest])
        )

    def _carrier(self, path: ChannelPath) -> complex:
        return cmath.exp(-1j * math.tau * path.length_m / self._wavelength_m)

    def _noisy(self, signal: Array | ComplexArray) -> ComplexArray:
        noise = self._rng.normal(0.0, math.sqrt(0.5), (*signal.shape, 2)).view(complex)[..., 0]
        return (signal + noise) * math.sqrt(self.params.noise_power)
