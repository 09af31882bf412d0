"""Short runs of many compiled policies of one network on common weather, to rank them."""

import math

import numpy as np

from eh_aoi_env.engine.tally import AGE_SUM, PENALTY_SUM
from eh_aoi_env.evaluation.of_networks.network_copies import copies_of
from eh_aoi_env.evaluation.of_networks.network_subject import chances_of
from eh_aoi_env.evaluation.run_plan import Plan, fair_sample, longest_pass
from eh_aoi_env.network import Network
from eh_aoi_env.network.controllers import NetworkPolicy
from eh_aoi_env.network.simulation import Blueprint

_WINDOW_WARM_UPS = 4  # a copy is added only when each can still count this many times its warm-up
_MOST_LANES = 256
_LARGEST_SAMPLE = 2**22  # sensor-slots that a trial grows to, so as to see a whole trace or a slow source


class NetworkTrial:
    """About `slots` slots for each policy, or more if the network's time scale or its sources need it.

    Half of the copies start all sensors at once, and half do not, as in `starts`. So a setting that is
    congested from either start ranks badly. Each copy is warmed up for `scales` of the network's time scale.

    Attributes:
        work: The sensor-slots that one policy costs.
    """

    def __init__(self, network: Network, slots: int, scales: int, weather: np.random.SeedSequence) -> None:
        pass_slots = longest_pass(network)
        sample = max(fair_sample(network, slots), 2 * pass_slots)
        slots = max(slots, min(sample, _LARGEST_SAMPLE // network.size))
        warm_up = math.ceil(scales * network.time_scale)
        pairs = max(min(slots // (_WINDOW_WARM_UPS * warm_up), _MOST_LANES // network.size) // 2, 1)
        length = max(math.ceil(slots / (2 * pairs)), warm_up)

        plan = Plan(2 * pairs, 2, slots, warm_up, warm_up, pass_slots)
        self._blueprint, self._chances = Blueprint(network), chances_of(network, plan, weather)
        self._window = np.repeat([[warm_up], [warm_up + length]], plan.copies, axis=1)
        self._weights = np.tile(network.shares, plan.copies) / (plan.copies * length)
        self.work = network.size * plan.copies * (warm_up + length)

    def run(self, policy: NetworkPolicy) -> tuple[float, float]:
        """The mean age and the mean penalty of `policy`."""
        copies = copies_of(policy, self._blueprint, self._chances, threads=1)
        copies.count_afresh(self._window, 0, 0)
        copies.play_until(int(self._window.max()))
        ages, penalties = (copies.totals[[AGE_SUM, PENALTY_SUM]] * self._weights).sum(axis=1)
        return float(ages), float(penalties)
