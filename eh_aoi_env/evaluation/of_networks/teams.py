"""Users' policies in a network: one scheduler, or under random access a policy for each sensor."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eh_aoi_env.engine.lanes import Ints, Observations
from eh_aoi_env.engine.spaces import STATE_ENTRIES, action_array
from eh_aoi_env.errors import InputError
from eh_aoi_env.evaluation.actors import handover_of
from eh_aoi_env.evaluation.foreign.callers import owner_of
from eh_aoi_env.evaluation.foreign.handover import Handover
from eh_aoi_env.network import Network
from eh_aoi_env.network.controllers import NetworkPolicy
from eh_aoi_env.network.sensor_groups import about_sensor
from eh_aoi_env.policy import Policy
from eh_aoi_env.scenario import Scenario

Paused = NDArray[np.bool_] | None  # for each sensor, the same in all copies; None if none is
# From observations of the shape (copies, sensors, entries) to the environment's actions. Call it once a slot.
TeamActor = Callable[[Observations, Paused], Any]

_OWN_WRAPPERS = (
    "your own wrappers cannot go round a sensor of a network; do their work in the policy's predict"
)


class Team(ABC):
    """Whatever decides for a network, if it is not compiled.

    Attributes:
        network: The network with the forecasts that the policies were made for.
        takes_batches: Whether several copies may be played side by side. If not, it needs one unbroken run.
    """

    network: Network
    takes_batches: bool

    @abstractmethod
    def actor(self, copies: int) -> TeamActor:
        """The team for that many copies, with a blank `state`."""


class SchedulerTeam(Team):
    """One policy that sees the whole observation and names the sensors that may send."""

    def __init__(self, policy: Any, network: Network) -> None:
        if isinstance(policy, list | tuple):
            raise InputError(
                "a list with a policy for each sensor needs access='random'; a scheduled network takes one "
                "policy, from the observation of CodedAoINetwork-v0 to its action"
            )
        self._handover = handover = handover_of(policy)
        if isinstance(policy, Policy) or handover.made_for_one_sensor:
            raise InputError(
                f"{type(policy).__name__} is the policy of one sensor, and cannot schedule a network; use "
                "access='random' to let every sensor follow it, or pass a scheduler"
            )
        if handover.own:
            raise InputError(_OWN_WRAPPERS)
        self.network, self.takes_batches = network, handover.takes_batches

    def actor(self, copies: int) -> TeamActor:
        if self.takes_batches:
            act = self._handover.actor(copies)
            return lambda observations, _: act(observations)
        deciders = self._handover.deciders()
        return lambda observations, _: next(deciders)(observations[0])


class RandomAccessTeam(Team):
    """A policy for each sensor, which is shown that sensor's row alone, and samples its actions.

    A user's policy is called for one sensor at a time, so even a batch holds no other sensor's state. The
    package's own policies treat the rows of a batch apart, so the sensors that follow one share its calls.
    """

    def __init__(self, policies: Any, network: Network) -> None:
        if not isinstance(policies, list | tuple):
            policies = [policies] * network.size
        if len(policies) != network.size:
            raise InputError(
                f"{len(policies)} policies for {network.size} sensors; give one for each, or one for all"
            )
        self._ours: dict[int, tuple[Policy, list[int]]] = {}
        self._others: dict[int, Handover] = {}
        handovers: dict[int, Handover] = {}
        acting: dict[tuple[int, int], Scenario] = {}  # by policy and kind of sensor
        sensors = []
        for number, (given, kind) in enumerate(zip(policies, network.kind_of.tolist(), strict=True)):
            policy, key = owner_of(given), (id(given), kind)
            with about_sensor(number):
                if isinstance(policy, Policy):
                    self._ours.setdefault(id(policy), (policy, []))[1].append(number)
                else:
                    if id(given) not in handovers:
                        handovers[id(given)] = _sensors_handover(policy)
                    policy = self._others[number] = handovers[id(given)]
                if key not in acting:
                    acting[key] = policy.acting_scenario(network.kinds[kind])
                    if isinstance(policy, Policy):
                        policy.check_scenario(acting[key].test_part)
            sensors.append(acting[key])
        self.network = network.replace(sensors=sensors)
        self.takes_batches = all(handover.takes_batches for handover in handovers.values())

    def actor(self, copies: int) -> TeamActor:
        network = self.network
        ours = [(sensors, _shared_calls(policy, copies)) for policy, sensors in self._ours.values()]
        others = [(number, self._own_calls(handover, copies)) for number, handover in self._others.items()]

        def act(observations: Observations, paused: Paused) -> Ints:
            actions = np.zeros((copies, network.size), np.int64)
            for sensors, call in ours:
                actions[:, sensors] = call(
                    observations[:, sensors], None if paused is None else paused[sensors]
                )
            for number, ask in others:
                if paused is None or not paused[number]:
                    answer = ask(observations[:, number])
                    if type(answer) is not int:
                        with about_sensor(number):
                            answer = action_array(answer, copies, network.sensors[number])
                    actions[:, number] = answer
            return actions

        return act

    def _own_calls(self, handover: Handover, copies: int) -> Callable[[Observations], Any]:
        entries = STATE_ENTRIES + len(self.network.observe) if handover.made_for_one_sensor else None
        if handover.takes_batches:
            act = handover.actor(copies, deterministic=False)
            return lambda rows: act(rows[:, :entries].copy())
        deciders = handover.deciders(deterministic=False)
        return lambda rows: next(deciders)(rows[0, :entries].copy())


def _sensors_handover(policy: Any) -> Handover:
    if isinstance(policy, NetworkPolicy):
        raise InputError("its policy acts for a whole network; pass that alone, and not in a list")
    handover = handover_of(policy)
    if handover.own:
        raise InputError(_OWN_WRAPPERS)
    return handover


def _shared_calls(policy: Policy, copies: int) -> Callable[[Observations, Paused], Ints]:
    """Calls one of our policies for all its sensors at once. A sensor's memory starts when its pause ends."""
    state, was_paused = None, None

    def call(rows: Observations, paused: Paused) -> Ints:
        nonlocal state, was_paused
        starting = None if was_paused is None else np.tile(was_paused, copies)
        actions, state = policy.predict(rows.reshape(-1, rows.shape[2]), state, starting, deterministic=False)
        was_paused = paused
        return actions.reshape(rows.shape[:2])

    return call


def team_of(policy: Any, network: Network) -> Team:
    """Raises `InputError` if `policy` cannot act in `network`. It is not called."""
    return (SchedulerTeam if network.access == "scheduled" else RandomAccessTeam)(policy, network)
