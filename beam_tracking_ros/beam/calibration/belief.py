"""A particle filter for the best beam, from the map's prior and from power readings alone."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.types import NS_PER_S, Array
from . import readings
from .particles import PARTICLES, Particles, propagate, sample_prior, systematic
from .place_map import MapQuery, PlaceMap, Prior
from .readings import SHADOW_VARIANCE, UNIT, UNIT_VARIANCE, ExpectedReadings

# After this long with no reading, the vehicle has moved by several beams, so only the map is used.
_MEMORY_NS = 2 * NS_PER_S
# To bound the cost, only this many beams are candidates, and this many particles choose them.
_CANDIDATES, _SCORING_PARTICLES = 20, 16
# The strongest readings of a sweep cover its main lobe. The others add cost and little information.
_MAX_READINGS = 16
# Jitter in beamwidths, which smooths the logged patterns so that no particle fits their noise.
_JITTER_WIDTHS = 0.05
# Probes are chosen as if no particle were further than this from the mean, in beamwidths, since a
# few far particles would otherwise dominate the variance.
_MAX_SPREAD_WIDTHS = 0.75
# Each beamwidth of spread asks for this many more probes: about one for each oversampled beam.
_PROBES_PER_WIDTH = 8
# Probes are chosen as if the level's variance were at most this, in dB². Beyond that, the first
# probe measures only the level whichever beam it is.
_MAX_LEVEL_VARIANCE = 4.0
# The value of removing all of the direction's variance, where probing the best beam is worth 1.
_INFORMATION_WEIGHT = 1.5
# A beam that errors the path still gets this share of the peak (-15 dB) through its side lobes.
_MIN_SHARE = 0.03
# The sigma of the radio's unit before any reading, and what it gains when the filter starts again.
_UNKNOWN_UNIT_DB, _UNIT_BETWEEN_RUNS_DB = 10.0, 0.2
# A reading's residual is mostly fast fading, which decorrelates in about this time.
_RESIDUAL_DECAY_S = 0.05
# The map's fading is a median, which underestimates heavy tails.
_FADING_MARGIN = 1.2
_DB = 10 / math.log(10)


class BeamRanking(NamedTuple):
    """The candidate beams, best first, and the direction of arrival with its sigma."""

    beams: NDArray[np.int64]
    angles_rad: Array
    sigma_rad: float


class UsedReadings(NamedTuple):
    """The beams whose readings were used, and what the best beam would read; NaN if unknown."""

    beams: list[int]
    power: float


class _State(NamedTuple):
    """`candidates` are the columns of the beams that are strongest under the particles."""

    query: MapQuery
    prior: Prior
    particles: Particles
    candidates: NDArray[np.int64]


class SweepBelief:
    """A particle filter on the offset between the sightline and where the power comes from.

    It is seeded, so the same input gives the same beams. The direction is forgotten after two
    seconds with no reading; the radio's unit is kept.
    """

    def __init__(self, place_map: PlaceMap) -> None:
        self._map, self._patterns = place_map, place_map.patterns
        self._beams = place_map.array.beams
        self._column_of = {beam: column for column, beam in enumerate(self._beams.tolist())}
        self._widths = self._patterns.widths_rad * place_map.resolves
        self._fade_db = _FADING_MARGIN * place_map.fading_db
        self._rng = np.random.default_rng(0)
        self._jitter = _JITTER_WIDTHS * self._widths * self._rng.standard_normal((PARTICLES, 2))
        self._state: _State | None = None
        self._unit: tuple[float, float] | None = None
        self._read_ns: int | None = None
        self._residuals_db = np.zeros(len(self._beams))

    def rank(self, query: MapQuery) -> BeamRanking:
        """Rank the beams by expected power. This changes no state."""
        state = self._recent_state(query) or self._from_map(query, np.random.default_rng(0))
        weights = state.particles.weights
        angles = query.sightline_rad + state.particles.offsets
        is_current = query.stamp_ns == state.query.stamp_ns
        columns = state.candidates if is_current else self._candidates(query, state.particles)
        gains_db = self._gains_db(self._patterns.shares(angles + self._jitter, columns)[0], state)
        if self._read_ns is not None:
            age_s = abs(query.stamp_ns - self._read_ns) / NS_PER_S
            gains_db += self._residuals_db[columns] * math.exp(-age_s / _RESIDUAL_DECAY_S)
        ranked = columns[np.argsort(-gains_db)]
        # The mean of two paths would point between them, so only the best beam's path counts.
        on_path = weights * (self._patterns.shares(angles, ranked[:1])[0][:, 0] + 1e-6) ** 2
        mean = on_path @ angles / on_path.sum()
        sigmas = np.sqrt(weights @ (angles - mean) ** 2) * self._map.resolves
        return BeamRanking(self._beams[ranked], mean, float(sigmas.max()))

    def probes(self, query: MapQuery, budget: int) -> list[int]:
        """The beams to measure now: a wider belief asks for more, up to the budget."""
        state = self._predict(query)
        angles, weights = query.sightline_rad + state.particles.offsets, state.particles.weights
        columns = state.candidates
        shares, expected = self._forecast(angles, columns, state)
        gains_db = self._gains_db(shares, state)
        spread = (angles - weights @ angles) * self._map.resolves / self._patterns.widths_rad
        spread = spread.clip(-_MAX_SPREAD_WIDTHS, _MAX_SPREAD_WIDTHS)
        wanted = (
            2 + self._map.resolves.sum() + _PROBES_PER_WIDTH * np.sqrt(weights @ spread**2).sum()
        )
        level_variance = min(
            float(weights @ state.particles.levels[:, SHADOW_VARIANCE]), _MAX_LEVEL_VARIANCE
        )
        chosen = readings.choose_probes(
            expected,
            weights,
            spread,
            np.exp((gains_db - gains_db.max()) / _DB),
            level_variance + self._fade_db**2,
            min(budget, round(wanted)),
            _INFORMATION_WEIGHT,
        )
        return self._beams[columns[chosen]].tolist()

    def update(
        self, query: MapQuery, powers: Mapping[int, float], least_power: float = 0.0
    ) -> UsedReadings:
        """Take linear powers by beam, in any one unit.

        Below `least_power` the path is taken to be blocked, and the readings are ignored.
        """
        state = self._predict(query)
        columns, read = self._select_readings(powers, state)
        if not len(read) or read[-1] == 0:
            return UsedReadings([], 0.0 if len(read) else math.nan)
        particles, angles = state.particles, query.sightline_rad + state.particles.offsets
        shares, expected = self._forecast(angles, columns, state)
        power = float(max(read[-1], read.sum() / max((particles.weights @ shares).sum(), 0.5)))
        if power < least_power:
            return UsedReadings([], power)
        read_db = _DB * np.log(np.maximum(read, max(1e-6 * read[-1], 1e-300)))
        self._correct(state, columns, read_db, expected)
        return UsedReadings(self._beams[columns].tolist(), power)

    def restart(self, query: MapQuery, angles_rad: Array, sigma_rad: float) -> None:
        """Start again from a direction that was found some other way."""
        state = self._from_map(query, self._rng)
        spread = sigma_rad * self._map.resolves * self._rng.standard_normal((PARTICLES, 2))
        particles = state.particles._replace(offsets=angles_rad - query.sightline_rad + spread)
        self._state, self._read_ns = self._state_of(query, state.prior, particles), query.stamp_ns
        self._residuals_db[:] = 0.0

    def _recent_state(self, query: MapQuery) -> _State | None:
        is_recent = self._read_ns is not None and abs(query.stamp_ns - self._read_ns) < _MEMORY_NS
        return self._state if is_recent else None

    def _from_map(self, query: MapQuery, rng: np.random.Generator) -> _State:
        prior = self._map.prior(query)
        unit = self._unit or (0.0, _UNKNOWN_UNIT_DB**2)
        return self._state_of(query, prior, sample_prior(prior, unit, rng))

    def _predict(self, query: MapQuery) -> _State:
        """Offsets change slowly, so a late reading is applied to the present particles."""
        state = self._recent_state(query)
        if state is None and self._state and self._state.query.stamp_ns == query.stamp_ns:
            state = self._state
        elif state is None:
            state = self._from_map(query, self._rng)
        elif query.stamp_ns > state.query.stamp_ns:
            prior = self._map.prior(query)
            particles = propagate(
                state.particles, state.query, query, prior, self._widths, self._rng
            )
            state = self._state_of(query, prior, particles)
        self._state = state
        return state

    def _select_readings(
        self, powers: Mapping[int, float], state: _State
    ) -> tuple[NDArray[np.int64], Array]:
        """The columns and powers to use, the strongest last.

        Unless the readings are a full sweep, only candidates count. Other beams were probed by a
        search or to measure the noise, and say nothing about this path.
        """
        read = {self._column_of[b]: power for b, power in powers.items() if b in self._column_of}
        is_sweep = 2 * len(read) >= len(self._beams)
        wanted = read.keys() if is_sweep else read.keys() & state.candidates.tolist()
        columns = sorted(wanted, key=read.__getitem__)[-_MAX_READINGS:]
        return np.array(columns, np.int64), np.array([read[column] for column in columns], float)

    def _correct(
        self, state: _State, columns: NDArray[np.int64], read_db: Array, expected: ExpectedReadings
    ) -> None:
        offsets, levels, weights = state.particles
        if self._unit is None:
            guess_db = read_db[-1] - weights @ expected.means_db[:, -1]
            levels[:, UNIT] += guess_db
            expected.means_db[:] += guess_db
        likelihoods, levels, residuals = readings.kalman_update(
            read_db, *expected, levels, self._fade_db
        )
        weights = weights * np.exp(likelihoods - likelihoods.max()) + 1e-300
        weights /= weights.sum()
        self._state = self._state_of(state.query, state.prior, Particles(offsets, levels, weights))
        self._read_ns = state.query.stamp_ns
        # The part of a reading that no direction explains still predicts that beam's next one.
        self._residuals_db[:] = 0.0
        self._residuals_db[columns] = weights @ residuals
        unit_db = weights @ levels[:, UNIT]
        variance = weights @ (levels[:, UNIT_VARIANCE] + (levels[:, UNIT] - unit_db) ** 2)
        self._unit = unit_db, variance + _UNIT_BETWEEN_RUNS_DB**2

    def _state_of(self, query: MapQuery, prior: Prior, particles: Particles) -> _State:
        return _State(query, prior, particles, self._candidates(query, particles))

    def _candidates(self, query: MapQuery, particles: Particles) -> NDArray[np.int64]:
        angles = (
            query.sightline_rad
            + particles.offsets[systematic(particles.weights, _SCORING_PARTICLES, 0.5)]
        )
        shares, _ = self._patterns.shares(angles, np.arange(len(self._beams)))
        return np.argsort(-shares.sum(axis=0))[:_CANDIDATES]

    def _forecast(
        self, angles: Array, columns: NDArray[np.int64], state: _State
    ) -> tuple[Array, ExpectedReadings]:
        shares, errors_db = self._patterns.shares(angles + self._jitter, columns)
        peak_db, floor_db = state.prior.peak_db, state.prior.floor_db
        expected = readings.forecast(
            shares, errors_db, state.particles.levels, peak_db, floor_db, self._patterns.noise_db
        )
        return shares, ExpectedReadings(*expected)

    def _gains_db(self, shares: Array, state: _State) -> Array:
        """Each beam's expected reading in dB, up to a constant. The cost of a miss is bounded."""
        floor = math.exp((state.prior.floor_db - state.prior.peak_db) / _DB)
        return _DB * state.particles.weights @ np.log(shares + max(floor, _MIN_SHARE))
