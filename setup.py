from pathlib import Path

from setuptools import find_packages, setup

NAME = "beam_tracking_ros"
NODES = (
    "attitude",
    "radar_odometry",
    "position_ekf",
    "beam_steering",
    "link_simulator",
    "player",
    "rotator",
    "composed",
)


def shared(folder: str) -> tuple[str, list[str]]:
    return f"share/{NAME}/{folder}", sorted(str(path) for path in Path(folder).glob("*.*"))


setup(
    name=NAME,
    version="0.1.0",
    description="Keeps a millimetre-wave phased array pointed from a moving vehicle",
    maintainer="The beam_tracking_ros maintainers",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=[NAME, f"{NAME}.*"]),
    package_data={NAME: ["py.typed", "report/*.html", "nodes/*.xml"]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml", f"{NAME}/nodes/large_scans.xml"]),
        shared("launch"),
        shared("config"),
    ],
    # rclpy is left out: over a sourced ROS 2, its PyPI wheels would shadow the real one.
    install_requires=[
        "backports.zstd>=1; python_version < '3.14'",
        "click>=8.1.3",
        # numba cannot be imported beside an older one, and an apt install of ROS 2 brings one.
        "coverage>=7.6.1",
        "imagecodecs>=2023.9.18",
        "jinja2>=3",
        "lz4>=4.3.3",
        "matplotlib>=3.6.3",
        "mapbox-earcut>=1.0.2",
        "numba>=0.59",
        "numpy>=1.26.4",
        "open3d-cpu>=0.18; sys_platform == 'linux' and platform_machine == 'x86_64'",
        "open3d>=0.18; sys_platform != 'linux' or platform_machine != 'x86_64'",
        "pygeomag>=1.1",
        "pymap3d>=3.0.1",  # 3.0.0 makes every floating-point warning of NumPy an error.
        "pyyaml>=6.0.1",
        "rich>=13",
        "rosbags>=0.11.9,<0.12",
        "scipy>=1.11.4",
        "shapely>=2.0.3",
    ],
    extras_require={
        "cluster": ["dask[distributed]>=2024.1"],
        "peers": ["ahrs", "kiss-icp", "pillow", "vqf"],
        "test": [
            "dask[distributed]",
            "hypothesis",
            "psutil",
            "pytest>=7",
            "pytest-xdist",
            "setuptools",
            "wheel",
        ],
    },
    entry_points={
        "console_scripts": [
            f"beam-tracking = {NAME}.cli.main:main",
            *(f"{node} = {NAME}.executables:{node}" for node in NODES),
        ]
    },
)
