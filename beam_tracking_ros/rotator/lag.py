"""How far the antenna is from the wanted direction, and why."""

from collections import deque
from itertools import pairwise

from ..core.health import Health
from .driver import RotatorReading

# The slew rate is measured over this long, as many controllers report whole degrees.
_WINDOW_S = 2.0
# Even a mast's rotator turns at 3°/s.
_STALLED_DEG_S = 0.25


class LagMonitor:
    """Puts the rotator's state into `health`, and warns while it is out of tolerance."""

    def __init__(self, health: Health) -> None:
        self._health = health
        self._behind: deque[RotatorReading] = deque()

    def add(self, reading: RotatorReading, tolerance_deg: float) -> None:
        values, position = self._health.values, reading.position
        values["azimuth (deg)"], values["elevation (deg)"] = position
        if reading.wanted is None or reading.setpoint is None:
            values.pop("pointing error (deg)", None)
            self._behind.clear()
            return
        values["pointing error (deg)"] = round(position.error_deg(reading.wanted), 2)
        if (short_deg := reading.setpoint.error_deg(reading.wanted)) > tolerance_deg:
            low, high = reading.travel
            self._health.warn(
                "out of reach",
                f"the direction is {short_deg:.0f}° beyond the end stops (azimuth {low.azimuth:g}° "
                f"to {high.azimuth:g}°, elevation {low.elevation:g}° to {high.elevation:g}°); "
                "pointing as near as they allow",
            )
        if (lag_deg := position.error_deg(reading.setpoint)) > tolerance_deg:
            self._warn_of_lag(reading, lag_deg, position.slew_deg(reading.setpoint))
        else:
            self._behind.clear()

    def _warn_of_lag(self, reading: RotatorReading, lag_deg: float, to_go_deg: float) -> None:
        behind = self._behind
        behind.append(reading)
        while len(behind) > 2 and reading.time_s - behind[1].time_s >= _WINDOW_S:
            behind.popleft()
        message = f"the rotator lags by {lag_deg:.0f}°"
        if to_go_deg > 180:
            message += f", as it unwinds {to_go_deg:.0f}° from an end stop"
        if (span_s := reading.time_s - behind[0].time_s) >= _WINDOW_S:
            path_deg = sum(a.position.slew_deg(b.position) for a, b in pairwise(behind))
            rate = self._health.values["slew rate (deg/s)"] = round(path_deg / span_s, 2)
            if rate < _STALLED_DEG_S:
                message += ", and does not move; check its power and its brake"
            else:
                message += f"; at {rate:.1f}°/s it needs {to_go_deg / rate:.0f} s"
        self._health.warn("lag", message)
