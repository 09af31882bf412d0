"""Independent random streams from one seed."""

from enum import IntEnum
from typing import Any

import numpy as np

from eh_aoi_env.support.validation import whole_number

MAX_SEED = 2**128


class Purpose(IntEnum):
    """One seed gives each of these its own streams, so nothing is reported on what it was fitted to."""

    EVALUATION = 0
    STAGGERING = 1
    TUNING = 2
    TRAINING_WEATHER = 3
    TRAINING_NETWORK = 4


def checked_seed(seed: Any) -> int:
    return whole_number("seed", seed, 0, MAX_SEED)


def derive(seed: int, purpose: Purpose, *path: int) -> np.random.SeedSequence:
    return np.random.SeedSequence(checked_seed(seed), spawn_key=(purpose, *path))
