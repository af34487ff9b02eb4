"""A run's headline figures in words, for the terminal and the top of the report."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from .metrics import HELD_DB

_EPISODES_NAMED = 3


class Finding(NamedTuple):
    label: str
    figure: str
    detail: str


def headline(metrics: Mapping[str, Any]) -> tuple[str, str]:
    """One sentence, and whether it is "good", "bad" or "plain" news."""
    if "link" in metrics:
        share = metrics["link"]["held_share"]
        if share >= 0.95:
            return "The simulated link held.", "good"
        return (
            f"The simulated link was off its best beam {100 * (1 - share):.0f} % of the time.",
            "bad",
        )
    if "beam" in metrics and metrics["beam"]["pilots"]:
        share = metrics["beam"]["state_share"]["tracking"]
        return (
            f"The beam was tracking {100 * share:.0f} % of the time.",
            "good" if share >= 0.9 else "bad",
        )
    if "beam" in metrics and metrics["beam"]["state_share"]["tracking"] < 0.5:
        return "The pose was mostly too uncertain or too old to point the beam.", "bad"
    if "beam" in metrics:
        return "The beam was pointed from the pose alone; no radio checked it.", "plain"
    if metrics["stations"]:
        return "No beam was pointed, as the filter never found its place on the site.", "bad"
    return "Motion was estimated; pointing a beam needs a site with stations.", "plain"


def when(seen_s: Sequence[Sequence[float]]) -> str:
    """Episodes in words, such as "at 4 s, from 20 to 35 s"."""
    words = [
        f"at {end:.0f} s" if end - start <= 1.0 else f"from {start:.0f} to {end:.0f} s"
        for start, end in seen_s[:_EPISODES_NAMED]
    ]
    if len(seen_s) > _EPISODES_NAMED:
        words.append(f"and later until {seen_s[-1][1]:.0f} s")
    return ", ".join(words)


def how_often(count: int) -> str:
    return "once" if count == 1 else f"{count:,} times"


def findings(metrics: Mapping[str, Any]) -> list[Finding]:
    parts = {
        "link": _link,
        "beam": _beam,
        "pose": _pose,
        "odometry": _odometry,
        "attitude": _attitude,
    }
    found = [
        item for name, part in parts.items() if name in metrics for item in part(metrics[name])
    ]
    took = f"for {metrics['duration_s']:.1f} s of data"
    return [*found, Finding("Run time", f"{metrics['wall_s']:.1f} s", took)]


def _link(link: Mapping[str, Any]) -> Iterator[Finding]:
    held = f"of slots with a link, within {HELD_DB:g} dB of the best beam"
    yield Finding("Link held", f"{100 * link['held_share']:.1f} %", held)
    blocked = f"median {link['median_loss_db']:.2f} dB; {link['blocked_slots']} slots blocked"
    yield Finding("Mean loss", f"{link['mean_loss_db']:.2f} dB", blocked)
    yield Finding("Pilots", f"{link['pilots_per_slot']:.1f} a slot", f"{link['slots']:,} slots")


def _beam(beam: Mapping[str, Any]) -> Iterator[Finding]:
    yield Finding("Handovers", str(beam["handovers"]), f"in {beam['commands']:,} beam commands")
    if error := beam.get("pointing_error_deg"):
        detail = f"median off the direct line; 95 % under {error['p95']:.2f}°"
        yield Finding("Pointing error", f"{error['median']:.2f}°", detail)


def _pose(pose: Mapping[str, Any]) -> Iterator[Finding]:
    if error := pose.get("error_m"):
        detail = f"median; 95 % under {error['p95']:.2f} m"
        yield Finding("Position error", f"{error['median']:.2f} m", detail)
    else:
        yield Finding("Filtered poses", f"{pose['poses']:,}", "no ground truth to score them")


def _odometry(odometry: Mapping[str, Any]) -> Iterator[Finding]:
    extent = f"{odometry['scans']:,} scans, {odometry['distance_m']:,.0f} m"
    if "drift_percent" in odometry:
        yield Finding("Odometry drift", f"{odometry['drift_percent']:.2f} %", f"KITTI; {extent}")
    elif "rpe_m" in odometry:
        yield Finding("Odometry error", f"{100 * odometry['rpe_m']:.1f} cm", f"a step; {extent}")
    else:
        yield Finding(
            "Odometry", f"{odometry['distance_m']:,.1f} m", f"{odometry['scans']:,} scans"
        )
    if "median_ms" in odometry:
        yield Finding(
            "Time a scan", f"{odometry['median_ms']:.2f} ms", "median CPU time, scan to pose"
        )


def _attitude(attitude: Mapping[str, Any]) -> Iterator[Finding]:
    if error := attitude.get("error_deg"):
        detail = f"RMSE; tilt alone {attitude['tilt_error_deg']['rmse']:.2f}°"
        yield Finding("Attitude error", f"{error['rmse']:.2f}°", detail)
    else:
        yield Finding(
            "Attitude samples", f"{attitude['samples']:,}", "no ground truth to score them"
        )
