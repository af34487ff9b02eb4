"""A node without ROS: records come in on topics, and records go out on topics."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable
from typing import Any, ClassVar, Generic, TypeVar

from ..core import topics
from ..core.errors import InputError
from ..core.health import Health
from ..core.topics import Topic
from ..site.site import Site
from .clock import InputClock
from .frames import FrameParams, StaticFrames
from .strays import StrayScreen
from .timings import Timings

Output = tuple[Topic, Any]
P = TypeVar("P", bound=FrameParams)


class Stage(ABC, Generic[P]):
    """Wires one estimator to its topics. The live node and the offline run both drive this.

    `inputs` starts with the topic whose stamps are trusted most. `/tf_static` is always taken, and
    is not listed. `batched_inputs` have no output of their own, so a node may hold them until its
    next tick or other input: a batch costs far less than a wake-up each.
    """

    name: ClassVar[str]
    params_type: ClassVar[type[FrameParams]]
    inputs: ClassVar[tuple[Topic, ...]]
    outputs: ClassVar[tuple[Topic, ...]]
    batched_inputs: ClassVar[tuple[Topic, ...]] = ()

    def __init__(self, params: P, site: Site) -> None:
        self.params = params
        self.site = site
        self.health = Health()
        self.timings = {topic.name: Timings() for topic in self.inputs}
        self.frames = StaticFrames(params.base_frame, self.health)
        self._clock = InputClock(self.inputs, self.health)
        self._screens = {topic.name: StrayScreen(topic.name, self.health) for topic in self.inputs}

    def receive(self, topic: Topic, record: Any, arrival_ns: int) -> list[Output]:
        """Take one record and return what is to be published. A bad one is counted and skipped."""
        if topic == topics.TF_STATIC:
            self.frames.add(record)
            return []
        name = topic.name
        self.health.count(name)
        if name != self._clock.leader:  # Only the leader's stray stamps can move the clock.
            return self._process(topic, record, arrival_ns)
        outputs = []
        for admitted in self._screens[name].admit(record, arrival_ns):
            outputs += self._process(topic, *admitted)
        return outputs

    def tick(self, arrival_ns: int) -> list[Output]:
        """Let time pass, about ten times a second, whether or not anything arrives."""
        outputs = []
        for topic in self.inputs:
            for admitted in self._screens[topic.name].overdue(arrival_ns):
                outputs += self._process(topic, *admitted)
        now_ns = self._clock.now_ns(arrival_ns)
        return outputs if now_ns is None else [*outputs, *self._idle(now_ns)]

    def retune(self, params: P) -> None:
        """Take new values of the parameters that are not fixed, and keep the state."""
        self.params = params

    @abstractmethod
    def reset(self) -> None:
        """Forget everything that was estimated."""

    @abstractmethod
    def warm_up(self) -> None:
        """Load or compile each kernel that a message could need, and leave the state as it is."""

    def warm_up_for(self, available: Collection[Topic]) -> None:
        """The same, where only these topics will carry messages."""
        self.warm_up()

    def update_health(self) -> None:
        """Put in `health` what is too costly to keep up to date at every message."""

    @abstractmethod
    def _handle(self, topic: Topic, record: Any) -> Iterable[Output]:
        """Pass one record to the estimator. Raise `InputError` to refuse it."""

    def _idle(self, now_ns: int) -> Iterable[Output]:
        """What to publish when time passes with no input; `now_ns` is on the inputs' clock."""
        return ()

    def _process(self, topic: Topic, record: Any, arrival_ns: int) -> list[Output]:
        stamp_ns, went_back = self._clock.correct(topic.name, record.stamp_ns, arrival_ns)
        if went_back:
            self.reset()
        if stamp_ns != record.stamp_ns:
            record = record._replace(stamp_ns=stamp_ns)
        timings = self.timings[topic.name]
        started_ns = timings.start()
        try:
            outputs = list(self._handle(topic, record))
        except InputError as error:
            self.health.warn(f"{topic.name} refused", f"{topic.name}: {error}")
            return []
        if started_ns:
            timings.stop(started_ns)
        return outputs
