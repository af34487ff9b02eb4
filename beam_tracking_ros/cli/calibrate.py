"""`beam-tracking calibrate`."""

import math
import re
from pathlib import Path

import click
import numpy as np

from ..beam.antenna.array import AntennaArray
from ..beam.antenna.codebook import Codebook
from ..beam.calibration.fit import fit_calibration, uses_codebook
from ..beam.calibration.model import ArrayCalibration, Calibration, SweepLog
from ..beam.calibration.place_map import PlaceMap
from ..beam.params import SteeringParams
from ..core import topics
from ..core.errors import InputError
from ..core.health import Health
from ..files.calibration_file import write_calibration
from ..files.codebook_file import load_codebook
from ..plan import make_plan
from ..recordings.opening import open_recording
from ..recordings.recording import Recording
from ..recordings.sweeps import deepsense
from ..recordings.sweeps.deepsense_sites import logs_for_site
from ..recordings.sweeps.logged_sweeps import LoggedSweeps
from ..site.site import Site
from . import options, terminal

_COLUMNS = (
    "station",
    "panel",
    "sweeps",
    "heading (deg)",
    "tilt (deg)",
    "roll (deg)",
    "beams with angles",
    "angles from",
    "azimuths (deg)",
    "width (deg)",
    "scatter (deg)",
    "lag (s)",
)


def _scenarios(_: click.Context, __: click.Parameter, texts: tuple[str, ...]) -> dict[int, str]:
    chosen = {}
    for text in texts:
        match = re.fullmatch(r"\s*(?:scenario)?[\s_]*(\d{1,6})\s*(?:=(.*))?", text, re.IGNORECASE)
        if not match:
            raise click.BadParameter(f"expected a number, or NUMBER=STATION, not {text!r}")
        chosen[int(match[1])] = (match[2] or "").strip()
    return chosen


@click.command()
@options.recording
@click.option(
    "--site", "site_path", metavar="FILE", type=options.PATH, required=True, help="The site file."
)
@click.option(
    "--out", metavar="FILE", type=options.PATH, required=True, help="The new calibration."
)
@options.params
@click.option(
    "--array",
    "end",
    type=click.Choice(("vehicle", "station"), case_sensitive=False),
    help="Where a bag's array is. By default at a station if `at_station` or the pilots' frame "
    "names one, or if the bag has only GNSS.",
)
@click.option(
    "--scenario",
    "scenarios",
    metavar="N[=STATION]",
    multiple=True,
    callback=_scenarios,
    help="A DeepSense scenario to use, and its station. May be repeated.",
)
@options.topic_names
def command(
    input_path: Path,
    site_path: Path,
    out: Path,
    params_path: Path | None,
    end: str | None,
    scenarios: dict[int, str],
    topic_names: dict[str, str],
) -> None:
    """Fit an array's heading, beam angles and map of beam power to logged sweeps.

    INPUT is a folder of DeepSense scenarios, or a bag with sweeps on radio/pilots and positions on
    odometry/filtered or gnss/fix. --params describes the radio, as it does for beam_steering.
    """
    if out.exists():
        raise InputError(f"{out} already exists; name a new file")
    site, params = _as_steering_sees(site_path, params_path)
    codebook = load_codebook(params.codebook, AntennaArray(params.array))

    if files := deepsense.scenario_files(input_path):
        if end == "vehicle":
            raise InputError("DeepSense's sweeps are of the station's array, not the vehicle's")
        health, on_vehicle = Health(), False
        logs = logs_for_site(files, site, scenarios, health)
        for station, used in health.values.items():
            click.echo(f"Station {station!r}: DeepSense scenario {used}")
    elif scenarios:
        raise InputError(
            f"--scenario is for a folder of DeepSense files, and {input_path} has none"
        )
    else:
        logs, on_vehicle, health = _from_bag(input_path, topic_names, site, params, end)

    try:
        calibration = fit_calibration(logs, on_vehicle, codebook, health)
    finally:
        terminal.warn_of_input(health)
    write_calibration(out, calibration)
    _describe(calibration, codebook, out)


def _as_steering_sees(site_path: Path, params_path: Path | None) -> tuple[Site, SteeringParams]:
    poses = Recording("poses", {topics.FILTERED: 0}, lambda: iter(()))
    plan = make_plan(poses, site_path, params_path)
    if not plan.site.stations:
        raise InputError(f"{site_path} has no stations to calibrate")
    return plan.site, plan.params("beam_steering")


def _from_bag(
    path: Path, topic_names: dict[str, str], site: Site, params: SteeringParams, end: str | None
) -> tuple[list[SweepLog], bool, Health]:
    recording = open_recording(path, topic_names)
    if topics.PILOTS not in recording.counts:
        raise InputError(f"{recording.description} has no {topics.PILOTS.name} to calibrate from")
    terminal.describe_input(recording)
    with terminal.progress("Reading", recording) as step:
        entries = (step() or entry for entry in recording.read())
        logged = LoggedSweeps(entries, site, recording.health)
    names_station = params.at_station or any(s.name == logged.frame_id for s in site.stations)
    on_vehicle = end == "vehicle" if end else logged.has_orientation and not names_station
    return logged.logs(on_vehicle, params.antenna_xyz), on_vehicle, recording.health


def _describe(calibration: Calibration, codebook: Codebook, out: Path) -> None:
    arrays = calibration.arrays
    title = (
        "The vehicle's array; headings are from its forward axis, to the left"
        if calibration.on_vehicle
        else "The stations' arrays; headings are from the map's x axis (east), to the left"
    )
    terminal.print_table(title, _COLUMNS, (_row(array, codebook) for array in arrays))
    if not all(uses_codebook(array, codebook) for array in arrays):
        click.echo(
            "Where the angles are from the log, no turn of the codebook explained it, and the "
            "heading is the middle of the beams seen. If the radio's array and codebook are known, "
            "give them with --params."
        )
    scattered = {a.station for a in arrays if a.scatter_rad > np.median(a.beam_widths_rad[:, 0])}
    if scattered:
        click.echo(
            f"warning: at {', '.join(map(repr, sorted(scattered)))} the power came from more than "
            "a beam's width off the sightline; check its position, the clocks and --array",
            err=True,
        )
    station = "" if calibration.on_vehicle else f", and at_station: {arrays[0].station}"
    click.echo(f"Wrote {out}. Give beam_steering the parameter calibration: {out}{station}")


def _row(array: ArrayCalibration, codebook: Codebook) -> tuple[str | int, ...]:
    roll, pitch, heading = np.degrees(array.mount_rad)
    azimuths = np.degrees(array.beam_angles_rad[:, 0])
    return (
        array.station,
        array.panel,
        len(array.places_m),
        *(f"{round(angle, 1) + 0.0:.1f}" for angle in (heading, -pitch, roll)),
        f"{np.isfinite(azimuths).sum()} of {len(azimuths)}",
        "codebook" if uses_codebook(array, codebook) else "log",
        f"{np.nanmin(azimuths):.0f} to {np.nanmax(azimuths):.0f}",
        f"{math.degrees(np.median(array.beam_widths_rad[:, 0])):.1f}",
        f"{math.degrees(array.scatter_rad):.1f}",
        f"{round(PlaceMap(array).lag_s, 2) + 0.0:.2f}",
    )
