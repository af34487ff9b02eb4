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
from .spebt import SpebtParams, SpebtTracker
from .tracker import BeamTracker


class TrackerContext(NamedTuple):
    """What a tracker may be made from. Every panel has this array and this codebook."""

    params: "TrackerParams"
    array: AntennaArray
    codebook: Codebook
    health: Health


TRACKERS: dict[str, Callable[[TrackerContext], BeamTracker]] = {
    "geometric": lambda context: GeometricTracker(),
    "spebt": lambda context: SpebtTracker(context.params.spebt, context.codebook, context.health),
    "spebt_published": lambda context: SpebtTracker(
        context.params.spebt, context.codebook, context.health, published=True
    ),
    "particle": lambda context: ParticleTracker(
        context.params.particle, context.codebook, context.health
    ),
    "particle_published": lambda context: ParticleTracker(
        context.params.particle, context.codebook, context.health, published=True
    ),
    "monopulse": lambda context: MonopulseTracker(
        context.params.monopulse, context.array, context.codebook, context.health
    ),
    "monopulse_published": lambda context: MonopulseTracker(
        context.params.monopulse, context.array, context.codebook, context.health, published=True
    ),
}


@dataclass(frozen=True)
class TrackerParams(Params):
    """The choice of tracker, and a group of parameters for each that has any."""

    tracker: str = param(
        "auto",
        "What follows the path; `auto` closes the loop from power alone and needs no tuning.",
        choices=("auto", *TRACKERS),
    )
    spebt: SpebtParams = field(default_factory=SpebtParams)
    particle: ParticleParams = field(default_factory=ParticleParams)
    monopulse: MonopulseParams = field(default_factory=MonopulseParams)
