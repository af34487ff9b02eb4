"""A client of Hamlib's `rotctld`, in its extended protocol, where every answer ends in a status."""

import math
import socket
from contextlib import suppress

from .travel import Angles, Travel

_MAX_LINES, _MAX_LINE_BYTES = 50, 500  # Several times the longest answer, that of `dump_state`.
_STATUSES = {
    "-1": "an invalid value",
    "-4": "not implemented",
    "-5": "the controller does not answer",
    "-6": "an input or output error",
    "-8": "a protocol error",
    "-9": "rejected by the controller",
    "-11": "not available on this rotator",
}


class RefusedError(Exception):
    """`rotctld` answered, but could not do what it was asked."""


class Rotctld:
    """One connection. Each call waits for its answer, and raises `OSError` if none comes."""

    def __init__(self, host: str, port: int, timeout_s: float) -> None:
        try:
            self._socket = socket.create_connection((host, port), timeout_s)
        except ValueError:
            raise OSError("that is not a host's name") from None
        self._answers = self._socket.makefile("rb")

    def close(self) -> None:
        with suppress(OSError):
            self._answers.close()
            self._socket.close()

    def travel(self) -> Travel:
        state = self._ask("dump_state")
        if state.get("South Zero", "0") != "0":
            raise OSError("start it without south_zero, and turn the mount's yaw by 180° instead")
        return Travel(_angles(state, "Minimum "), _angles(state, "Maximum "))

    def position(self) -> Angles:
        return _angles(self._ask("get_pos"))

    def go_to(self, setpoint: Angles) -> None:
        self._ask("set_pos", *setpoint)

    def stop(self) -> None:
        self._ask("stop")

    def _ask(self, command: str, *numbers: float) -> dict[str, str]:
        words = [f"+\\{command}", *(f"{number:.6f}" for number in numbers)]
        self._socket.sendall(" ".join(words).encode() + b"\n")
        values: dict[str, str] = {}
        for _line in range(_MAX_LINES):
            line = self._answers.readline(_MAX_LINE_BYTES).decode(errors="replace")
            if not line:
                raise OSError("it closed the connection")
            if line.startswith("RPRT"):
                if (status := line[4:].strip()) != "0":
                    cause = _STATUSES.get(status, "an error")
                    raise RefusedError(f"rotctld refuses {command}: {cause} (RPRT {status:.10})")
                return values
            key, _, value = line.partition(":")
            values[key] = value.strip()
        raise OSError("it does not answer as rotctld does")


def _angles(values: dict[str, str], prefix: str = "") -> Angles:
    with suppress(KeyError, ValueError):
        angles = Angles(float(values[f"{prefix}Azimuth"]), float(values[f"{prefix}Elevation"]))
        if math.isfinite(sum(angles)):
            return angles
    raise OSError("it does not answer as rotctld does")
