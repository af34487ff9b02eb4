"""Records come out of a pickle as they went in."""

import pickle

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from beam_tracking_ros.core import topics
from beam_tracking_ros.core.pose import Pose
from beam_tracking_ros.core.radio import Beam, BeamCommand, BeamState
from beam_tracking_ros.core.records import ImuSample, Transform, Transforms
from beam_tracking_ros.offline.columns import OutputLists

stamps, frames = st.integers(0, 2**62), st.sampled_from(["", "imu"])
vectors = arrays(float, 3)
any_arrays = arrays(
    st.sampled_from([np.float64, np.float32, np.int64]),
    array_shapes(min_dims=0, max_dims=2, min_side=0, max_side=2),
)
edges = st.builds(Transform, stamps, st.builds(Pose, vectors, vectors), frames, frames)
beams = st.builds(Beam, *[st.integers(0, 3)] * 3, *[st.floats()] * 3, st.sampled_from(BeamState))
outputs = st.one_of(
    st.tuples(
        st.just(topics.IMU), st.builds(ImuSample, stamps, vectors, any_arrays, st.none() | vectors)
    ),
    st.tuples(
        st.just(topics.TF), st.builds(Transforms, stamps, st.lists(edges, max_size=2).map(tuple))
    ),
    st.tuples(
        st.just(topics.COMMAND),
        st.builds(BeamCommand, stamps, st.lists(beams, max_size=2).map(tuple)),
    ),
)


def exactly(value):
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, value.tobytes()
    if isinstance(value, list | tuple):
        return type(value), [exactly(item) for item in value]
    return type(value), repr(value)


@given(st.lists(st.lists(outputs, max_size=3), max_size=4).map(OutputLists))
def test_values_types_and_order_are_kept(lists):
    copy = pickle.loads(pickle.dumps(lists))
    assert exactly(copy) == exactly(lists)
    assert all(
        a[0] is b[0] for pair in zip(copy, lists, strict=True) for a, b in zip(*pair, strict=True)
    )


def test_arrays_that_differ_in_shape_alone_are_kept():
    for shapes in ((2, 3), (2, 4)), ((1,), (1, 1)), ((0, 3), (0,)), ((0, 3), (2, 3)):
        lists = OutputLists([(topics.IMU, np.ones(shape))] for shape in shapes)
        assert exactly(pickle.loads(pickle.dumps(lists))) == exactly(lists)
