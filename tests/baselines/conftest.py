import numpy as np
import pytest

LONGEST_SERVICE = 300


class SavingChain:
    """rc-st with its energy kept, solved exactly from the chain of battery levels at deliveries."""

    def __init__(self, scenario, m):
        k, p, delta, capacity = scenario.k, scenario.p, scenario.delta, scenario.battery_capacity
        levels = np.eye(capacity + 1)
        charge = (1 - p) * levels + p * levels[np.minimum(np.arange(capacity + 1) + 1, capacity)]
        send = np.eye(capacity + 1, k=-1) @ charge
        nothing_arrives = levels[:, :1] * charge + delta * send
        # [symbols received, battery after the last delivery, battery now]
        flying = np.zeros((k, capacity + 1, capacity + 1))
        flying[0] = np.linalg.matrix_power(charge, m)
        delivered = [0 * levels]  # [service time, battery before, battery after]
        for _ in range(1, LONGEST_SERVICE):
            through = (1 - delta) * flying @ send
            flying = flying @ nothing_arrives
            flying[1:] += through[:-1]
            delivered.append(through[-1])
        delivered = np.array(delivered)
        steady = np.linalg.matrix_power(delivered.sum(axis=0), 2**20)[0]
        # The joint chances of two service times in a row. In between, the age climbs from the first.
        self._chances = (steady @ delivered) @ delivered.sum(axis=2).T
        self._low, service = np.ogrid[:LONGEST_SERVICE, :LONGEST_SERVICE]
        self._high, symbols = self._low + m + service, k / (1 - delta)
        self._cycle = (self._chances * (m + service)).sum()

        self.mean_age = self._time_average(lambda age: age**2 / 2)
        self.outage_rate = (self._cycle - m - symbols) / self._cycle
        self.overflow_rate = p - symbols / self._cycle

    def violation_probability(self, threshold):
        return self._time_average(lambda age: np.maximum(age - threshold, 0))

    def _time_average(self, integral):
        return (self._chances * (integral(self._high) - integral(self._low))).sum() / self._cycle


@pytest.fixture
def saving_chain():
    return SavingChain
