"""The public contract's topics: each one's name, the record that it carries and its ROS type."""

from typing import NamedTuple

from . import display, radio, records


class Topic(NamedTuple):
    name: str
    record: type
    message: str


_IMU = "sensor_msgs/msg/Imu"
_IMAGE = "sensor_msgs/msg/Image"
_TABLE = "sensor_msgs/msg/PointCloud2"
_ODOMETRY = "nav_msgs/msg/Odometry"
_MARKERS = "visualization_msgs/msg/MarkerArray"
_TF = "tf2_msgs/msg/TFMessage"

IMU_RAW = Topic("imu/data_raw", records.ImuSample, _IMU)
IMU_MAG = Topic("imu/mag", records.MagSample, "sensor_msgs/msg/MagneticField")
IMU = Topic("imu/data", records.ImuSample, _IMU)
RADAR_POLAR = Topic("radar/polar", records.PolarImage, _IMAGE)
RADAR_COMPRESSED = Topic(
    "radar/polar/compressed", records.PolarImage, "sensor_msgs/msg/CompressedImage"
)
RADAR_POINTS = Topic("radar/points", records.RadarPoints, _TABLE)
RADAR_SCAN = Topic("radar/scan", records.RadarPoints, "radar_msgs/msg/RadarScan")
RADAR_ODOMETRY = Topic("radar/odometry", records.Odometry, _ODOMETRY)
GNSS = Topic("gnss/fix", records.GnssFix, "sensor_msgs/msg/NavSatFix")
WHEEL_ODOMETRY = Topic("wheel/odometry", records.Odometry, _ODOMETRY)
INITIAL_POSE = Topic(
    "/initialpose", records.PoseGuess, "geometry_msgs/msg/PoseWithCovarianceStamped"
)
FILTERED = Topic("odometry/filtered", records.Odometry, _ODOMETRY)
TRUTH = Topic("ground_truth", records.Odometry, _ODOMETRY)

PATHS = Topic("radio/paths", radio.RadioPaths, _TABLE)
PILOTS = Topic("radio/pilots", radio.Pilots, _TABLE)
SNAPSHOT = Topic("radio/snapshot", radio.ElementValues, _IMAGE)
LINK = Topic("radio/link", radio.LinkQualities, _TABLE)
DIRECTION = Topic("beam/direction", radio.Direction, "geometry_msgs/msg/Vector3Stamped")
COMMAND = Topic("beam/command", radio.BeamCommand, _TABLE)
FAR_COMMAND = Topic("far_end/command", radio.BeamCommand, _TABLE)
WEIGHTS = Topic("beam/weights", radio.ElementValues, _IMAGE)
PROBES = Topic("beam/probes", radio.Probes, _TABLE)
BEARINGS = Topic("beam/bearings", radio.RadioPaths, _TABLE)

TF = Topic("/tf", records.Transforms, _TF)
TF_STATIC = Topic("/tf_static", records.Transforms, _TF)
CLOCK = Topic("/clock", int, "rosgraph_msgs/msg/Clock")
DIAGNOSTICS = Topic("/diagnostics", display.Diagnostics, "diagnostic_msgs/msg/DiagnosticArray")

RADAR_MARKERS = Topic("radar/markers", display.Markers, _MARKERS)
POSITION_MARKERS = Topic("position/markers", display.Markers, _MARKERS)
SITE_MARKERS = Topic("site/markers", display.Markers, _MARKERS)
BEAM_MARKERS = Topic("beam/markers", display.Markers, _MARKERS)
TRUTH_MARKERS = Topic("ground_truth/markers", display.Markers, _MARKERS)

RADAR_INPUTS = (RADAR_POLAR, RADAR_COMPRESSED, RADAR_POINTS)
PLACING_INPUTS = (RADAR_ODOMETRY, WHEEL_ODOMETRY, GNSS, PATHS)
LATCHED = (TF_STATIC, SITE_MARKERS)
