"""The rotator's control loop, in a thread of its own, as a serial controller answers slowly."""

import threading
import time
from collections import deque
from contextlib import closing, suppress
from typing import NamedTuple

from .params import RotatorParams
from .rotctld import RefusedError, Rotctld
from .travel import Angles, Travel

_RECONNECT_S = 1.0  # Prompt after a restart of `rotctld`, and no load while it is down.
# A setpoint that has not been reached is sent again, in case the controller was reset meanwhile.
_REPEAT_S = 2.0


class RotatorReading(NamedTuple):
    """Where the rotator was at a `time.monotonic()`, and where it was wanted and sent."""

    time_s: float
    position: Angles
    travel: Travel
    wanted: Angles | None = None
    setpoint: Angles | None = None


class Driver:
    """Steers towards `wanted`. Only its newest value counts, so a slow rotator builds no queue.

    The owner sets `wanted` and `params` at any time, and takes `readings` and `fault`.
    """

    def __init__(self, params: RotatorParams) -> None:
        self.params = params
        self.wanted: Angles | None = None
        self.readings: deque[RotatorReading] = deque(maxlen=100)
        self.fault = ""
        self._sent: tuple[Angles, float] | None = None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._keep_connected, daemon=True)

    def open(self) -> None:
        self._thread.start()

    def close(self) -> None:
        """Stop the rotator where it is, and disconnect."""
        self._closing.set()
        if self._thread.is_alive():
            self._thread.join(self.params.timeout_s)

    def _keep_connected(self) -> None:
        while not self._closing.is_set():
            host, port = self.params.host.strip(), self.params.port
            try:
                with closing(Rotctld(host, port, self.params.timeout_s)) as rotctld:
                    self._steer(rotctld)
            except (OSError, RefusedError) as error:
                cause = str(getattr(error, "strerror", None) or error)
                self.fault = f"no connection to rotctld at {host}:{port} ({cause}); trying again"
                self._closing.wait(_RECONNECT_S)

    def _steer(self, rotctld: Rotctld) -> None:
        travel, self._sent = rotctld.travel(), None
        while not self._closing.is_set():
            due_s = time.monotonic() + 1 / self.params.command_rate_hz
            try:
                self._step(rotctld, travel)
                self.fault = ""
            except RefusedError as error:
                self.fault = str(error)
            self._closing.wait(due_s - time.monotonic())
        if self._sent:
            with suppress(RefusedError):
                rotctld.stop()

    def _step(self, rotctld: Rotctld, end_stops: Travel) -> None:
        params, asked_s = self.params, time.monotonic()
        position = end_stops.unwrapped(rotctld.position())
        read_s = (asked_s + time.monotonic()) / 2
        travel = end_stops.narrowed(params.azimuth_limits_deg, params.elevation_limits_deg)
        wanted = self.wanted
        setpoint = wanted and travel.aim(wanted, position, params.tolerance_deg)
        self.readings.append(RotatorReading(read_s, position, travel, wanted, setpoint))
        if setpoint and self._is_due(setpoint, position, read_s):
            rotctld.go_to(setpoint)
            self._sent = setpoint, read_s

    def _is_due(self, setpoint: Angles, position: Angles, now_s: float) -> bool:
        if self._sent is None:
            return True
        (sent, sent_s), deadband_deg = self._sent, self.params.deadband_deg
        is_overdue = now_s - sent_s > _REPEAT_S and setpoint.slew_deg(position) > deadband_deg
        return is_overdue or setpoint.slew_deg(sent) > deadband_deg
