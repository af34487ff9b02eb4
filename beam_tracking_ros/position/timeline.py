"""The last few seconds of events in stamp order, so that a late one can take its place."""

import math
from bisect import bisect_right
from dataclasses import dataclass

import numpy as np

from ..core.types import NS_PER_S, Array
from . import bank, prediction, priors
from . import state as s
from .bank import Bank, Change, Hypothesis, MotionModel
from .params import PositionParams
from .sources.imu import ImuLog
from .sources.odometer import GAP_S, STEP_LENGTH, Increment
from .update import Measurement, UpdateResult

_MAX_EVENTS = 1000
_NO_STEPS = np.zeros((s.SOURCES, STEP_LENGTH))
# With nothing to tie its heading to its track, a vehicle may turn this much more freely.
_FREE_TURNS = 4.0


@dataclass(slots=True, eq=False)
class Event:
    """A moment: each source's step that leads up to it, what happens then, and the bank after."""

    stamp_ns: int
    steps: Array
    models: tuple[MotionModel, ...]
    action: Measurement | Change | None
    bank: Bank
    fit: UpdateResult
    _blended: s.State | None = None

    @property
    def state(self) -> s.State:
        """The estimate over all hypotheses."""
        if self._blended is None:
            self._blended = bank.blend(self.bank)
        return self._blended


class Timeline:
    """Each change runs the filter again from that event on. New events take `models`."""

    def __init__(self, initial: s.State, imu: ImuLog, params: PositionParams) -> None:
        self.initial = initial
        self.models = bank.models_for(False, False, params.moves_forward)
        # Without GNSS or radio, nothing could choose between hypotheses of the heading.
        self.can_test_headings = False
        self._imu = imu
        self._events: list[Event] = []
        self._stamps: list[int] = []
        self._reaches_start = True
        self.retune(params)

    def retune(self, params: PositionParams) -> None:
        self._params, self.gnss_delay_s = params, params.gnss.delay_s
        self._tunings: dict[MotionModel, tuple[Array, Array]] = {}
        self._history_ns = round(params.history_s * NS_PER_S)

    @property
    def latest(self) -> Event | None:
        return self._events[-1] if self._events else None

    def takes(self, stamp_ns: int) -> bool:
        """Whether an event at this time would not be too old."""
        if not self._events:
            return True
        in_reach = self._reaches_start or stamp_ns >= self._stamps[0]
        return in_reach and stamp_ns >= self._stamps[-1] - self._history_ns

    def state_at(self, stamp_ns: int) -> s.State:
        """The leading state after the last event up to that time."""
        after = bisect_right(self._stamps, stamp_ns)
        return self._events[after - 1].bank[0].state if after else self.initial

    def predict(self, stamp_ns: int, step: Increment | None = None) -> s.State:
        """Add an event and return its leading state. `correct` must follow.

        A step of odometry also covers the events since it began.
        """
        first = index = bisect_right(self._stamps, stamp_ns)
        # An event that splits an interval moves as the whole of it did.
        steps = self._events[index].steps if index < len(self._events) else _NO_STEPS
        self._events.insert(index, Event(stamp_ns, steps, self.models, None, [], UpdateResult()))
        self._stamps.insert(index, stamp_ns)
        for later in self._events[index + 1 :]:
            later.models = self.models
        if step is not None:
            began = max(bisect_right(self._stamps, step.since_ns), 1)
            for covered in self._events[began : index + 1]:
                covered.steps = covered.steps.copy()
                covered.steps[step.source] = step.values
                # What the accelerometer has carried needs no step, and need not be run again.
                if covered.bank and covered.bank[0].state.context[s.MOVED_BY] != s.BY_ACCELEROMETER:
                    first = min(first, began)
        self._run(first, index + 1)
        return self._events[index].bank[0].state

    def correct(self, stamp_ns: int, action: Measurement | Change | None) -> Event:
        """Act at this time, and bring the later events up to date."""
        index = bisect_right(self._stamps, stamp_ns) - 1
        if index < 0 or self._stamps[index] != stamp_ns or self._events[index].action is not None:
            self.predict(stamp_ns)
            index += 1
        event = self._events[index]
        event.action = action
        self._act(event)
        self._run(index + 1, len(self._events))
        self._forget()
        return event

    def repeat_after(self, from_ns: int, to_ns: int) -> None:
        """The IMU's log has grown over this time. Run again any event that was ahead of it."""
        if self._stamps and self._stamps[-1] > from_ns:
            first = bisect_right(self._stamps, from_ns)
            if self._stamps[first] <= to_ns:
                self._run(first, len(self._events))

    def leading_up_to(self, stamp_ns: int) -> tuple[Event, Array, Array]:
        """The event to predict this time from, and the steps and the tuning to predict with."""
        if stamp_ns >= self._stamps[-1]:
            before, steps = self._events[-1], _NO_STEPS
        else:
            after = bisect_right(self._stamps, stamp_ns)
            before, steps = self._events[max(after - 1, 0)], self._events[after].steps
        model = before.bank[0].model
        # The least likely way of moving may begin at any time, and the covariance must cover it.
        return (
            before,
            steps,
            self._tuning(model if model.acceleration_factor >= 1 else before.models[0])[0],
        )

    def _run(self, first: int, end: int) -> None:
        events = self._events
        for index in range(first, end):
            event = events[index]
            before = events[index - 1].bank if index else [Hypothesis(self.initial)]
            hypotheses = bank.renewed(before, event.models)
            if index and event.stamp_ns > events[index - 1].stamp_ns:
                hypotheses = self._predicted(hypotheses, events[index - 1].stamp_ns, event)
            event.bank = bank.ranked(hypotheses)
            self._act(event)

    def _act(self, event: Event) -> None:
        action, event._blended = event.action, None
        if isinstance(action, Measurement):
            fits = {}
            for item in event.bank:
                fits[item] = action.correct(item.state, item.model, self._params.gate_sigmas)
                item.cost += fits[item].cost
            event.bank = bank.ranked(event.bank)
            event.fit = fits[event.bank[0]]
        elif action is not None:
            event.bank = bank.ranked(action(event.bank))

    def _predicted(self, hypotheses: Bank, from_ns: int, event: Event) -> Bank:
        imu = self._imu
        if self.can_test_headings and event.models[0].depends_on_heading:
            hypotheses = bank.split_headings(hypotheses)
        inputs, times_s = (
            (imu.rows, imu.mounting, event.steps),
            imu.seconds(from_ns, event.stamp_ns),
        )
        for item in hypotheses:
            prediction.predict(*item.state, *inputs, *self._tuning(item.model), *times_s)
        return hypotheses

    def _tuning(self, model: MotionModel) -> tuple[Array, Array]:
        """A model's tuning and drift table, as `prediction.predict` takes them."""
        if model not in self._tunings:
            params = self._params
            turning = math.radians(params.turn_acceleration_sigma_deg)
            sigmas = (
                model.acceleration_factor * params.acceleration_sigma,
                turning * (1.0 if model.in_body else _FREE_TURNS),
                params.imu.gyro_noise,
                params.imu.accel_noise,
                math.radians(params.tilt_sigma_deg),
                float(model.in_body),
            )
            drift = priors.drift_table(params, model.wander, model.slip)
            self._tunings[model] = np.square(sigmas), drift
        return self._tunings[model]

    def _forget(self) -> None:
        """Keep what a late step of the greatest length would cover, and one event before it."""
        oldest_ns = self._stamps[-1] - self._history_ns - round(GAP_S * NS_PER_S)
        count = max(bisect_right(self._stamps, oldest_ns) - 1, len(self._stamps) - _MAX_EVENTS)
        if count > 0:
            del self._events[:count], self._stamps[:count]
            self._reaches_start = False
