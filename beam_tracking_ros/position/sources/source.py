"""What the filter asks of every source."""

from abc import ABC, abstractmethod
from typing import Generic, TypeVar

from ...core.health import Health
from ...core.types import Array
from ..integrity.residuals import ResidualHistory
from ..params import PositionParams, SourceParams
from ..state import State
from ..update import Measurement, UpdateResult

_Record = TypeVar("_Record")


class Source(ABC, Generic[_Record]):
    """Turns one sensor's messages into measurements, and keeps the record of how they fitted."""

    # Whether it ties the vehicle to `map`.
    is_absolute = False

    def __init__(self, name: str, group: str, params: PositionParams, health: Health) -> None:
        """`name` is for people, and `group` starts the names of its parameters."""
        self.name, self.group, self.params = name, group, params
        self.residuals = ResidualHistory()
        self._health = health

    @property
    def own(self) -> SourceParams:
        return getattr(self.params, self.group)

    def scatter(self, measurement: Measurement, state: State, fit: UpdateResult) -> float:
        """How noisy the measurement was, as a squared number of sigmas, given the state after."""
        return fit.squared

    @abstractmethod
    def read(self, record: _Record, lever: Array, state: State) -> Measurement | None:
        """The measurement, unless the record holds none. `state` is the last one before it."""
