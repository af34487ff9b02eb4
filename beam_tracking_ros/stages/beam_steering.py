"""The `beam_steering` node's wiring."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..beam.antenna.array import AntennaArray
from ..beam.params import SteeringParams
from ..beam.steering import BeamSteering, Steering
from ..beam.warm_up import warm_up
from ..core import topics
from ..core.params import param
from ..core.topics import Topic
from ..files.calibration_file import read_calibration
from ..files.codebook_file import load_codebook
from ..site.site import Site
from .frames import FrameParams
from .stage import Output, Stage


@dataclass(frozen=True)
class BeamSteeringParams(SteeringParams, FrameParams):
    """At a station, the frame of the commands is named after the station."""

    calibration: str = param(
        "", "A file from `beam-tracking calibrate`, for the stations that it covers.", fixed=True
    )


class BeamSteeringStage(Stage[BeamSteeringParams]):
    name = "beam_steering"
    params_type = BeamSteeringParams
    inputs = (topics.FILTERED, topics.PILOTS, topics.SNAPSHOT)
    outputs = (topics.COMMAND, topics.DIRECTION, topics.WEIGHTS, topics.PROBES, topics.BEARINGS)

    def __init__(self, params: BeamSteeringParams, site: Site) -> None:
        super().__init__(params, site)
        codebook = load_codebook(params.codebook, AntennaArray(params.array))
        frame_id = params.at_station or params.base_frame
        self._calibration = None
        if params.calibration:
            self._calibration = read_calibration(Path(params.calibration).expanduser())
        self.steering = BeamSteering(
            params, site, codebook, self.health, frame_id, self._calibration
        )

    def retune(self, params: BeamSteeringParams) -> None:
        super().retune(params)
        self.steering.retune(params)

    def reset(self) -> None:
        self.steering.reset()

    def warm_up(self) -> None:
        self.warm_up_for(self.inputs)

    def warm_up_for(self, available: Collection[Topic]) -> None:
        has_radio = topics.PILOTS in available or topics.SNAPSHOT in available
        warm_up(self.params, self.site, self.steering.codebook, self._calibration, has_radio)

    def _handle(self, topic: Topic, record: Any) -> Iterable[Output]:
        if topic == topics.PILOTS:
            return self._published(self.steering.take_pilots(record))
        if topic == topics.SNAPSHOT:
            return self._published(self.steering.take_snapshot(record))
        if record.frame_id not in (self.params.map_frame, ""):
            self.health.warn(
                "pose frame",
                f"{topic.name} is in {record.frame_id!r}, but the stations are in "
                f"{self.params.map_frame!r}; assuming that the two coincide",
            )
        return self._published(self.steering.take_pose(record))

    def _idle(self, now_ns: int) -> Iterable[Output]:
        return self._published(self.steering.idle(now_ns))

    def _published(self, news: Steering) -> list[Output]:
        if news.bearings and self.params.at_station:  # Its frame says where the mobile end is.
            news = news._replace(bearings=news.bearings._replace(frame_id=self.params.base_frame))
        outputs = (
            (topics.COMMAND, news.command),
            (topics.DIRECTION, news.direction),
            (topics.WEIGHTS, news.weights),
            (topics.PROBES, news.probes),
            (topics.BEARINGS, news.bearings),
        )
        return [(topic, record) for topic, record in outputs if record is not None]
