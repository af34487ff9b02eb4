"""The trackers by the name that the `tracker` parameter takes."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from ...core.health import Health
from ...core.params import Params, param
from ..antenna.array import AntennaArray
from ..antenna.codebook import Codebook
from .geometric import GeometricTracker
from .monopulse import MonopulseParams, MonopulseTracker
from .particle import ParticleParams, ParticleTracker
from .probing import ProbingTracker
from .spebt import SpebtParams, SpebtTracker
from .tracker import Tracker


class Kit(NamedTuple):
    """What a tracker may be made from. Every panel has this array and this codebook."""

    params: "TrackerParams"
    array: AntennaArray
    codebook: Codebook
    health: Health


TRACKERS: dict[str, Callable[[Kit], Tracker]] = {
    "auto": lambda kit: ProbingTracker(kit.codebook),
    "geometric": lambda kit: GeometricTracker(),
    "spebt": lambda kit: SpebtTracker(kit.params.spebt, kit.codebook, kit.health),
    "spebt_published": lambda kit: SpebtTracker(
        kit.params.spebt, kit.codebook, kit.health, published=True
    ),
    "particle": lambda kit: ParticleTracker(kit.params.particle, kit.codebook, kit.health),
    "particle_published": lambda kit: ParticleTracker(
        kit.params.particle, kit.codebook, kit.health, published=True
    ),
    "monopulse": lambda kit: MonopulseTracker(
        kit.params.monopulse, kit.array, kit.codebook, kit.health
    ),
    "monopulse_published": lambda kit: MonopulseTracker(
        kit.params.monopulse, kit.array, kit.codebook, kit.health, published=True
    ),
}


@dataclass(frozen=True)
class TrackerParams(Params):
    """The choice of tracker, and a group of parameters for each that has any."""

    tracker: str = param(
        "auto",
        "What follows the path; `auto` closes the loop from power alone and needs no tuning.",
        choices=tuple(TRACKERS),
    )
    spebt: SpebtParams = field(default_factory=SpebtParams)
    particle: ParticleParams = field(default_factory=ParticleParams)
    monopulse: MonopulseParams = field(default_factory=MonopulseParams)
