"""How much the DeepSense losses depend on the calibrated tracker's constants, and a sample's cost.

Each draw multiplies every constant below by its own factor between a half and two, and scores one
fold of each scenario, in a split that the study does not use by default.

Usage: python benchmarks/calibration.py DATA [DRAWS]
"""

import sys
import time
from contextlib import ExitStack
from pathlib import Path
from unittest.mock import patch

import numpy as np

from beam_tracking_ros.beam.calibration import belief, lag, particles, patterns, place_map
from beam_tracking_ros.recordings.sweeps.deepsense import read_scenario, scenario_files
from beam_tracking_ros.studies.study import on_all_cores
from beam_tracking_ros.studies.system.deepsense.tracking import tracked

BUDGETS = (0, 1, 3)
SPLIT = 11
CONSTANTS = {
    place_map: "_STEP_M _STEP_RAD _GEOMETRY_STEPS _KERNEL_WIDTHS _RUN_WIDTHS",
    lag: "_MEMORY_S _HALF_CONFIDENCE_S _LAG_SIGMA_S",
    patterns: "_REACH_WIDTHS _LOGGED_ERROR_DB _LOBE_ERROR_DB _MIN_NOISE_DB",
    particles: "_WALK_WIDTHS _WALK_PER_TURN _JUMP_SHARE _JUMP_SCALE _PRIOR_EXPONENT "
    "_PRIOR_BLUR_WIDTHS _REDRAWN_WEIGHT _WIDE_SHARE _WIDE_SCALE _SHADOW_DB _UNMAPPED_SHADOW_DB "
    "_SHADOW_STEP_DB _UNIT_STEP_DB",
    belief: "_JITTER_WIDTHS _MAX_SPREAD_WIDTHS _INFORMATION_WEIGHT _MIN_SHARE _RESIDUAL_DECAY_S "
    "_FADING_MARGIN",
}


def losses_and_cost(job: tuple[Path, int]) -> list[float]:
    """The mean loss at each budget, then CPU ms a sample at the last. Draw 0 changes nothing."""
    folder, draw = job
    scenarios = [read_scenario(*each) for each in scenario_files(folder).items()]
    rng, losses = np.random.default_rng(draw), []
    with ExitStack() as changes:
        for module, names in CONSTANTS.items() if draw else ():
            for name in names.split():
                changed = getattr(module, name) * 2 ** rng.uniform(-1, 1)
                changes.enter_context(patch.object(module, name, changed))
        for budget in BUDGETS:
            start = time.thread_time()
            scores = [tracked(each, budget, SPLIT, fold_count=1) for each in scenarios]
            losses.append(float(np.mean([score.loss_db for score in scores])))
    samples = sum(len(each.power) for each in scenarios) / 5
    return [*losses, 1e3 * (time.thread_time() - start) / samples]


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    data, draws = Path(sys.argv[1]), int(sys.argv[2]) if len(sys.argv) > 2 else 7
    jobs = [(data / "beam/deepsense", draw) for draw in range(draws + 1)]
    shipped, *drawn = on_all_cores(losses_and_cost, jobs)
    print(f"{'':<12}", *(f"{budget} probes, dB" for budget in BUDGETS), "   ms a sample", sep="  ")
    for name, row in zip(
        ("shipped", "best draw", "median draw", "worst draw"),
        (shipped, *np.quantile(drawn, (0, 0.5, 1), axis=0)),
        strict=True,
    ):
        print(f"{name:<12}", *(f"{value:12.3f}" for value in row), sep="  ")
