"""The quick paths give exactly what the general ones do."""

import struct
import zlib

import imagecodecs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from beam_tracking_ros.core import topics
from beam_tracking_ros.core.display import Marker, Markers, Shape
from beam_tracking_ros.core.errors import InputError
from beam_tracking_ros.core.pose import Pose
from beam_tracking_ros.core.radio import Beam, BeamCommand
from beam_tracking_ros.core.records import ImuSample, Odometry, Transform, Transforms
from beam_tracking_ros.files.png import _decode_simple, decode_png
from beam_tracking_ros.messages import motion, tables
from beam_tracking_ros.messages.codec import decode, encode
from beam_tracking_ros.messages.common import TYPES
from beam_tracking_ros.messages.display import to_markers
from beam_tracking_ros.messages.packed import stamp_and_pose


def numbers(*shape):
    return arrays(float, shape, elements=st.sampled_from([0.0, -1.0, np.nan]) | st.floats(-9, 9))


stamps, frames = st.integers(0, 2 * 10**18), st.sampled_from(["", "/imu"]) | st.text(max_size=9)
threes, sixes = st.none() | numbers(3, 3), st.none() | numbers(6, 6)
vectors = numbers(3)
samples = st.builds(
    ImuSample, stamps, vectors, vectors, st.none() | numbers(4), threes, frames, threes, threes
)
poses = st.builds(Pose, vectors, numbers(4))
states = st.builds(Odometry, stamps, poses, vectors, vectors, sixes, sixes, frames, frames)


@given(samples, st.booleans())
def test_an_imu_sample_is_packed_and_unpacked_as_by_the_library(sample, little_endian):
    message, kind = motion.to_imu(sample), topics.IMU.message
    assert encode(topics.IMU, sample) == bytes(TYPES.serialize_cdr(message, kind))
    data = bytes(TYPES.serialize_cdr(message, kind, little_endian=little_endian))
    expected = motion.from_imu(TYPES.deserialize_cdr(data, kind))
    np.testing.assert_equal(tuple(decode(topics.IMU, data)), tuple(expected))


@given(states)
def test_odometry_is_packed_as_by_the_library(state):
    expected = TYPES.serialize_cdr(motion.to_odometry(state), topics.FILTERED.message)
    assert encode(topics.FILTERED, state) == bytes(expected)
    assert stamp_and_pose(bytes(expected)) == (state.stamp_ns, np.concatenate(state.pose).tobytes())


@given(st.lists(st.builds(Transform, stamps, poses, frames, frames), max_size=3))
def test_transforms_are_packed_as_by_the_library(edges):
    record = Transforms(0, tuple(edges))
    expected = TYPES.serialize_cdr(motion.to_tf(record), topics.TF.message)
    assert encode(topics.TF, record) == bytes(expected)


@given(stamps, st.integers(0, 3), frames)
def test_a_command_is_packed_as_by_the_library(stamp_ns, count, frame):
    command = BeamCommand(stamp_ns, (Beam(1, 2, 3, 0.1, 0.2, 0.3, 1),) * count, frame)
    expected = TYPES.serialize_cdr(tables.to_table(command), topics.COMMAND.message)
    assert encode(topics.COMMAND, command) == bytes(expected)


@given(st.lists(st.tuples(frames, st.sampled_from(Shape), st.integers(0, 4)), max_size=4))
def test_markers_are_packed_as_by_the_library(kinds):
    markers = tuple(
        Marker(name, "map", shape, np.arange(3.0 * count).reshape(-1, 3), (0, 0, 1, 1), text=name)
        for name, shape, count in kinds
        if count or shape is not Shape.TEXT
    )
    topic, record = topics.TRUTH_MARKERS, Markers(0, markers)
    assert encode(topic, record) == bytes(TYPES.serialize_cdr(to_markers(record), topic.message))


def png_of(pixels, filters):
    """A PNG whose rows have the filter 0 (none) or 1 (less the pixel before), in two chunks."""
    coded = np.where(filters[:, None], np.diff(pixels, prepend=np.uint8(0)), pixels)
    stream = zlib.compress(np.column_stack([filters, coded]).astype(np.uint8).tobytes())
    header = struct.pack(">IIB4x", *pixels.shape[::-1], 8)
    chunks = b"IHDR" + header, b"IDAT" + stream[:5], b"IDAT" + stream[5:], b"IEND"
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
        for chunk in chunks
    )


@given(st.integers(0, 99), st.integers(1, 200), st.integers(0, 24))
def test_a_png_is_decoded_alike_whatever_its_filters(seed, width, unfiltered_row):
    pixels = np.random.default_rng(seed).integers(0, 256, (12, width), np.uint8)
    content = png_of(pixels, np.arange(12) != unfiltered_row)
    assert (decode_png(content) == pixels).all()


@pytest.mark.parametrize("claimed_rows", [19, 21])
def test_a_png_with_other_rows_than_its_header_says_is_left_to_libpng(claimed_rows):
    content = png_of(np.full((20, 70), 9, np.uint8), np.ones(20, bool))
    assert _decode_simple(content, 20, 70) is not None
    assert _decode_simple(content, claimed_rows, 70) is None


def test_a_png_with_a_flipped_bit_is_refused():
    pixels = np.random.default_rng(0).integers(0, 256, (20, 20), np.uint8)
    content = bytearray(png_of(pixels, np.ones(20, bool)))
    content[-60] ^= 1
    with pytest.raises(InputError, match="damaged"):
        decode_png(bytes(content))


def test_a_real_scan_is_decoded_as_by_libpng(data):
    content = min((data / "radar/oxford/radar").glob("*.png")).read_bytes()
    assert (decode_png(content) == imagecodecs.png_decode(content)).all()
