"""Logs of sweeps by an array whose true mount is known, and the files that hold them."""

import numpy as np
import pymap3d
from scipy.spatial.transform import Rotation

from beam_tracking_ros.beam.antenna.array import AntennaArray, ArrayParams
from beam_tracking_ros.beam.antenna.codebook import CodebookParams, SteeredCodebook
from beam_tracking_ros.beam.calibration.model import SweepLog

LINE = SteeredCodebook(AntennaArray(ArrayParams(rows=1, columns=12)), CodebookParams(4))
PLANE = SteeredCodebook(AntennaArray(ArrayParams(rows=8, columns=8)), CodebookParams(2))
STATION_DEG = (51.76, -1.26)


def road(count=100, start_m=-18.0, end_m=18.0, height_m=0.0):
    """Places along a road 20 m north of the station."""
    return np.column_stack(np.broadcast_arrays(np.linspace(start_m, end_m, count), 20.0, height_m))


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def powers(arrivals, rng, codebook=LINE, mount_deg=(0.0, 0.0, 90.0)):
    """Every beam's power, with 1 dB of fading and a floor some 15 dB under the best beam."""
    in_panel = unit(arrivals) @ Rotation.from_euler("xyz", mount_deg, degrees=True).as_matrix()
    gains = codebook.gains(codebook.indices, in_panel).T / codebook.array.size
    fades = 10 ** rng.normal(0, 0.1, (len(gains), 1))
    return (gains * fades + 0.03) * 10 ** rng.normal(0, 0.01, gains.shape)


def logged(places, arrivals=None, codebook=LINE, mount_deg=(0.0, 0.0, 90.0)):
    """A station's log, whose power comes along the sightlines unless `arrivals` says."""
    rng = np.random.default_rng(0)
    power = powers(places if arrivals is None else arrivals, rng, codebook, mount_deg)
    return SweepLog(
        "mast", 0, codebook.indices, np.arange(len(places)) / 10, places, unit(places), power
    )


def write_scenario(folder, number, station_deg=STATION_DEG, passes=5, **replaced):
    """Passes with a metre or so of GNSS error each. A field replaced by None is left out."""
    rng = np.random.default_rng(number)
    places = np.tile(road(40), (passes, 1))
    fixes = places + np.repeat(rng.normal(0, 1.0, (passes, 3)), 40, axis=0)
    vehicle = pymap3d.enu2geodetic(fixes[:, 0], fixes[:, 1], 0.0, *station_deg, 0.0)[:2]
    fields = {
        "unit1_pwr_60ghz": powers(places, rng),
        "unit1_loc": np.tile(station_deg, (len(places), 1)),
        "unit2_loc": np.column_stack(vehicle),
        "seq_index": np.repeat(np.arange(passes) + 1, 40),
    }
    folder.mkdir(parents=True, exist_ok=True)
    for field, values in (fields | replaced).items():
        if values is not None:
            values = values(fields) if callable(values) else values
            np.save(folder / f"scenario{number}_{field}_1-{len(places)}.npy", values)
    return folder


def as_downloaded(arrays, folder, number):
    """Write a scenario's arrays again as the dataset's own table and text files."""
    fields = ("unit1_pwr_60ghz", "unit1_loc", "unit2_loc", "seq_index")
    *tables, passes = (np.load(next(arrays.glob(f"scenario{number}_{f}_[0-9]*"))) for f in fields)
    (folder / "unit").mkdir(parents=True)
    lines = [",".join(("index", *fields))]
    for row, label in enumerate(passes.ravel()):
        names = [f"./unit/{field}_{row}.txt" for field in fields[:3]]
        for name, table in zip(names, tables, strict=True):
            np.savetxt(folder / name, table[row])
        lines.append(",".join((str(row + 1), *names, str(label))))
    (folder / f"scenario{number}.csv").write_text("\n".join(lines) + "\n")
    return folder / f"scenario{number}.csv"
