from dataclasses import dataclass, field
from typing import ClassVar

import pytest
from hypothesis import given
from hypothesis import strategies as st

from beam_tracking_ros.core.errors import InputError
from beam_tracking_ros.core.health import Health
from beam_tracking_ros.core.params import Params, param, retired


@dataclass(frozen=True)
class Inner(Params):
    count: int = param(3, "How many.", low=1, high=10)
    offset: tuple[float, ...] = param((), "Where.", length=2)


@dataclass(frozen=True)
class Outer(Params):
    PRESETS: ClassVar = {"plain": {}, "big": {"inner.count": 9, "gain": 2.0}}

    preset: str = param("plain", "Which.", choices=("plain", "big"))
    gain: float = param(1.0, "How much.", low=0)
    is_on: bool = param(True, "Whether.")
    inner: Inner = field(default_factory=Inner)


def test_values_are_taken_as_people_type_them():
    params = Outer.build({"gain": "1e-3", "is_on": "False", "inner.count": 4.0})
    assert (params.gain, params.is_on, params.inner.count) == (0.001, False, 4)
    assert repr(Outer.build({"inner.offset": [1, 2]}).inner.offset) == "(1.0, 2.0)"


@given(st.floats(0, 1e300), st.sampled_from([float, repr, "{:.17e}".format, " {} ".format]))
def test_a_number_is_the_same_however_it_is_spelt(gain, spell):
    params = Outer.build({"gain": spell(gain)})
    assert params.gain == gain and Outer.build(params.values()) == params


def test_a_given_value_wins_over_the_preset():
    params = Outer.build({"gain": 5, "preset": "BIG"})
    assert (params.gain, params.inner.count) == (5.0, 9)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"inner.cuont": 1}, "did you mean 'inner.count'"),
        ({"inner.count": 11}, "inner.count must be at most 10, not 11"),
        ({"inner.count": 1.5}, "whole number"),
        ({"inner.offset": [1]}, "must hold 2 values"),
        ({"inner.offset": 1}, "must be a list"),
        ({"gain": -1}, "at least 0"),
        ({"gain": float("nan")}, "finite number"),
        ({"gain": "0,5"}, "use a decimal point"),
        ({"gain": True}, "finite number"),
        ({"is_on": 2}, "true or false"),
        ({"preset": "huge"}, "one of plain, big"),
    ],
)
def test_a_bad_value_is_named(values, message):
    with pytest.raises(InputError, match=message):
        Outer.build(values)


def test_a_retired_parameter_is_accepted_with_a_notice_once_it_is_set():
    @dataclass(frozen=True)
    class Old(Params):
        gain: float = retired(1.0, "the gain is learnt")

    health = Health()
    health.note_retired(Old())
    assert not health.problems
    health.note_retired(Old.build({"gain": 2}))
    assert list(health.problems.values()) == [
        "the parameter gain is no longer used: the gain is learnt"
    ]
