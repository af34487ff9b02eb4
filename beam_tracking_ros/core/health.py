"""What a stage reports about its inputs and itself, for `/diagnostics` and the report."""

import json
from collections import Counter
from typing import Any

from .params import Params

SUGGESTED = "suggested "
RESIDUAL = " residual (sigma)"


class Health:
    """Counts, current values and problems.

    A key is a few fixed words, with any unit in brackets: `gyro bias (deg/s)`.
    """

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.values: dict[str, float | str | bool] = {}
        self.problems: dict[str, str] = {}

    def count(self, key: str, times: int = 1) -> None:
        """Count something ordinary."""
        self.counts[key] += times

    def warn(self, key: str, message: str) -> None:
        """Count a problem. The message names the cause and what is done about it."""
        self.counts[key] += 1
        self.problems[key] = message

    def suggest(self, parameter: str, value: Any, reason: str) -> None:
        """Offer a value that was learnt or assumed, for `suggested_params.yaml`.

        `parameter` is one of this node's, or another node's as `node/name`.
        """
        self.values[SUGGESTED + parameter] = f"{json.dumps(value)}  # {reason}"

    def withdraw(self, *parameters: str) -> None:
        """Remove the suggestions for these parameters."""
        for parameter in parameters:
            self.values.pop(SUGGESTED + parameter, None)

    def note_residual(self, source: str, sigmas: float) -> None:
        """Give the recent RMS of a source's normalised residuals, which is 1 if all is well."""
        self.values[source + RESIDUAL] = sigmas

    def note_retired(self, params: Params) -> None:
        """Warn of each parameter that was set and is no longer used."""
        for name, message in params.notices().items():
            self.warn(f"{name} is retired", message)
