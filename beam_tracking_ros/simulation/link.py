"""A stand-in for a radio: what each beam would receive, from the true pose and the site.

By default the radio is ideal: the far end lights every path alike, and the paths' powers add.
`flaws` makes it real.
"""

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
from .flaws import FarEnd, FarEndParams, FlawParams, Hardware, as_read, off_the_ground

# The range at which the SNR is stated.
_REFERENCE_M = 100.0
# A loss is cut off here, so that a beam with no signal has a finite one.
_WORST_LOSS_DB = 60.0
# The loss of a knife edge that just touches the line of sight.
_BLOCKED_DB = 6.0
# Paths that share a beam, and the errors of gains, make it at most about this much stronger.
_MOST_GAINED = 8.0


@dataclass(frozen=True)
class LinkParams(RadioParams):
    """The simulated radio, and the world round it."""

    channel: ChannelParams = field(default_factory=ChannelParams)
    blockers: BlockerParams = field(default_factory=BlockerParams)
    flaws: FlawParams = field(default_factory=FlawParams)
    far_end: FarEndParams = field(default_factory=FarEndParams)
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
    seed: int = param(
        0, "Seeds the noise, the blockers and the flaws.", low=0, high=2**31, fixed=True
    )


class _Arrivals(NamedTuple):
    """One station's paths, with their SNRs at unit gain and what blockers take off them.

    The rest is of the rays, which are the paths and then any twins off the ground: directions in
    the antenna's axes, fields (a row for each beam of the far end), and their correlation over the
    band.
    """

    paths: list[ChannelPath]
    snr: Array
    blocked_db: list[float]
    directions: Array
    fields: ComplexArray
    correlation: Array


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
        hardware_rng, site_rng = np.random.default_rng([params.seed, 1]).spawn(2)
        flaws, self.panels = params.flaws, Panels(params.panels)
        self._hardware = Hardware(flaws, codebook, self.array.size, len(self.panels), hardware_rng)
        self.panels.turn(rotations.to_rotation_vector(error) + self._hardware.mount_errors)
        self.far_end = None if params.far_end.beam == "isotropic" else FarEnd(params.far_end)
        self._stations = np.array(params.stations_in(site), np.int64)
        places = np.array([s.map_from_station.position for s in site.stations]).reshape(-1, 3)
        self._places = places + site_rng.normal(0.0, flaws.station_place_m, places.shape)
        self._map_shift = site_rng.normal(0.0, flaws.map_place_m, 3) * (1, 1, 0)
        self._powers_db = site_rng.normal(0.0, flaws.station_power_db, len(places))
        self._channel = Channel(site.mesh, params.channel)
        self._wavelength_m = LIGHT_M_PER_NS / params.channel.carrier_ghz
        self._peak_gain = float(np.nanmax(codebook.peak_gains))
        self.reset()

    def reset(self) -> None:
        self._rng, traffic = np.random.default_rng(self.params.seed).spawn(2)
        self._blockers = Blockers(traffic, self._wavelength_m)
        self._far_beams: dict[int, tuple[int, int]] = {}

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
        self._seen: dict[tuple[int, int], tuple[Array, ComplexArray]] = {}
        self._best: Best | None = None

    def steer_far_end(self, beam: Beam) -> None:
        """From the next `move`, the far end of one station's link holds this beam."""
        self._far_beams[beam.station] = beam.panel, beam.beam_index

    def snr(self, station: int, panel: int, beams: Sequence[int]) -> Array:
        """The linear SNR of some beams of one panel. One that does not exist has none."""
        if not (0 <= panel < len(self.panels) and station in self._stations):
            return np.zeros(len(beams))
        return self._combined(station, self._fields(station, panel, list(beams)))

    def pilots(self, probes: Iterable[Probe]) -> tuple[Pilot, ...]:
        rows: list[Pilot] = []
        noise_power = self.params.noise_power
        for (station, panel), group in groupby(probes, key=lambda probe: probe[:2]):
            beams = [probe.beam_index for probe in group]
            samples = self.samples(station, panel, beams)
            powers = as_read(np.abs(samples) ** 2 / noise_power, self.params.flaws, self._rng)
            values = np.sqrt(powers * noise_power) * np.exp(1j * np.angle(samples))
            for beam, x in zip(beams, values.tolist(), strict=True):
                iq = (x.real, x.imag) if self.params.iq else ()
                rows.append(Pilot(beam, abs(x) ** 2, station, panel, *iq))
        return tuple(rows)

    def sweep(self, station: int | None) -> list[Probe]:
        """Every beam of every panel, for one station or else for all that are in reach."""
        ranges = np.linalg.norm(self._places[self._stations] - self._antenna, axis=1)
        in_reach = self._stations[ranges < self.params.channel.max_length_m].tolist()
        beams, stations = self.codebook.indices.tolist(), in_reach if station is None else [station]
        return [
            Probe(s, p, beam) for s in stations for p in range(len(self.panels)) for beam in beams
        ]

    def samples(self, station: int, panel: int, beams: Sequence[int]) -> ComplexArray:
        """Each beam's noisy pilot. Its phase is that at the middle of the band."""
        signal = np.sqrt(self.snr(station, panel, beams) * 10 ** (self.params.pilot_gain_db / 10))
        if self.params.iq and signal.any():
            centre = self._fields(station, panel, list(beams)) @ self._strongest_fields(station)
            return self._noisy(signal * np.exp(1j * np.angle(centre)))
        return self._noisy(signal)

    def snapshot(self, station: int, panel: int) -> ComplexArray:
        """What each element of a panel receives of a station's pilot."""
        signal = self._view(station, panel)[1] @ self._strongest_fields(station)
        return self._noisy(
            signal.reshape(self.array.shape) * 10 ** (self.params.pilot_gain_db / 20)
        )

    def paths(self, station: int) -> list[RadioPath]:
        """A station's paths that a beam could detect, as a ranging radio would measure them."""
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
            fields = weights.reshape(1, -1) @ self._view(beam.station, beam.panel)[1]
            snr = self._combined(beam.station, fields).item()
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
            most = (
                _MOST_GAINED
                * 10 ** (self.params.snr_db / 10)
                * (_REFERENCE_M / max(ranges[n], 0.1)) ** 2
            )
            if most < best.snr or ranges[n] > self.params.channel.max_length_m:
                break
            station = int(self._stations[n])
            for path, snr, blocked_db, towards in zip(*self._arrivals(station)[:4], strict=False):
                if (unblocked := snr * 10 ** (blocked_db / 10)) > clear:
                    clear, is_blocked = unblocked, blocked_db > _BLOCKED_DB or path.reflections > 0
                if _MOST_GAINED * snr * self._peak_gain > best.snr:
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

    def _fields(self, station: int, panel: int, beams: list[int]) -> ComplexArray:
        return self._hardware.fields(panel, beams, *self._view(station, panel))

    def _view(self, station: int, panel: int) -> tuple[Array, ComplexArray]:
        """A station's rays in a panel's frame, and its elements' responses to them."""
        if (station, panel) not in self._seen:
            seen = self._arrivals(station).directions @ self.panels.antenna_from_panel[panel]
            self._seen[station, panel] = seen, self._hardware.responses(self.array, panel, seen)
        return self._seen[station, panel]

    def _combined(self, station: int, fields: ComplexArray) -> Array:
        """The SNR over the band of beams that have these fields, with the far end's best beam."""
        arrivals = self._arrivals(station)
        rays = fields[:, None] * arrivals.fields
        return ((rays @ arrivals.correlation) * rays.conj()).real.sum(axis=2).max(axis=1).clip(0.0)

    def _strongest_fields(self, station: int) -> ComplexArray:
        fields = self._arrivals(station).fields
        return fields[np.square(np.abs(fields)).sum(axis=1).argmax()]

    def _arrivals(self, station: int) -> _Arrivals:
        if station not in self._arrived:
            params, shift = self.params, self._map_shift
            paths = self._channel.paths(self._places[station] - shift, self._antenna - shift)
            blocked_db = [
                self._blockers.loss_db(
                    path.arrival @ self._rotation,
                    math.dist(*path.polyline[-2:]),
                    not path.reflections,
                )
                for path in paths
            ]
            free_db = 20 * math.log10(4 * math.pi * _REFERENCE_M / self._wavelength_m)
            losses_db = np.array([path.loss_db for path in paths]) + blocked_db
            snr_db = params.snr_db + self._powers_db[station] + free_db - losses_db
            snr = 10 ** (snr_db / 10) / self._peak_gain
            self._arrived[station] = _Arrivals(
                paths, snr, blocked_db, *self._rays(station, paths, snr)
            )
        return self._arrived[station]

    def _rays(
        self, station: int, paths: list[ChannelPath], snr: Array
    ) -> tuple[Array, ComplexArray, Array]:
        flaws, amplitudes = self.params.flaws, np.sqrt(snr)
        arrivals = np.array([path.arrival for path in paths]).reshape(-1, 3)
        departures = np.array([path.departure for path in paths]).reshape(-1, 3)
        lengths = np.array([path.length_m for path in paths])
        if flaws.ground_below_m:
            *twins, shares = off_the_ground(arrivals, departures, lengths, flaws.ground_below_m)
            pairs = zip((arrivals, departures, lengths), twins, strict=True)
            arrivals, departures, lengths = map(np.concatenate, pairs)
            amplitudes = np.concatenate((amplitudes, amplitudes * shares))
        near = arrivals @ self._rotation
        far = departures @ self._site.stations[station].map_from_station.rotation
        if self.params.at_station:
            near, far = far, near
        fields = amplitudes[None] * np.exp(-1j * math.tau * lengths / self._wavelength_m)
        if self.far_end and paths:
            fields = fields * self.far_end.fields(far, self._far_beams.get(station))
        if not flaws.bandwidth_mhz:
            return near, fields, np.eye(len(lengths))
        delays_us = lengths / LIGHT_M_PER_NS / 1e3
        return near, fields, np.sinc(flaws.bandwidth_mhz * (delays_us[:, None] - delays_us))

    def _noisy(self, signal: Array | ComplexArray) -> ComplexArray:
        noise = self._rng.normal(0.0, math.sqrt(0.5), (*signal.shape, 2)).view(complex)[..., 0]
        return (signal + noise) * math.sqrt(self.params.noise_power)
