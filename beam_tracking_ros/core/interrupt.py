"""Ctrl-C and SIGTERM as a flag, so that work stops between two records and outputs are closed."""

import signal
import threading
from typing import Any

_SIGNALS = (signal.SIGINT, signal.SIGTERM)


class Interrupt:
    """True once a signal has arrived. A second one stops the work at once, unless `patient`."""

    def __init__(self, patient: bool = False) -> None:
        self._patient = patient
        self._is_set = False
        self._handlers: dict[int, Any] = {}

    def __bool__(self) -> bool:
        return self._is_set

    def __enter__(self) -> "Interrupt":
        if threading.current_thread() is threading.main_thread():
            self._handlers = {number: signal.signal(number, self._note) for number in _SIGNALS}
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._handlers.items():
            # A launcher repeats the terminal's signal, and that must not break the clean-up.
            signal.signal(number, signal.SIG_IGN if self._patient and self._is_set else handler)

    def _note(self, *_: object) -> None:
        if self._is_set and not self._patient:
            raise KeyboardInterrupt
        self._is_set = True
