from itertools import product

import gymnasium as gym
import numpy as np
import pytest

from eh_aoi_env import InputError, Scenario, evaluate
from eh_aoi_env.agents import make_vec_env
from eh_aoi_env.policy import BatchPolicy
from eh_aoi_env.sources import GilbertElliott, MarkovHarvest, TraceChannel, TraceHarvest
from eh_aoi_env.support.jit import compilable

BOTH = ("harvest_forecast", "loss_forecast")
HIDDEN = Scenario(
    k=2,
    battery_capacity=4,
    harvest=MarkovHarvest(0.2, 0.1, 0.9, 0.2),
    channel=GilbertElliott(0.1, 0.3, 0.1, 0.8),
    observe=BOTH,
)


def by_enumeration(chain, history):
    """P(the next coin is 1), summed over every path of the hidden state. None is a coin that was not seen."""
    moves = np.array([[1 - chain.rise, chain.rise], [chain.fall, 1 - chain.fall]])
    coins, total, ones = (chain.low, chain.high), 0.0, 0.0
    for path in product((0, 1), repeat=len(history) + 1):
        weight = (chain.fall, chain.rise)[path[0]] * moves[path[:-1], path[1:]].prod()
        for state, seen in zip(path, history, strict=False):
            weight *= 1 if seen is None else coins[state] if seen else 1 - coins[state]
        total, ones = total + weight, ones + weight * coins[path[-1]]
    return ones / total


@pytest.mark.parametrize("seed", range(3))
def test_forecasts_follow_from_the_senders_own_history_alone(seed):
    env = gym.make("CodedAoI-v0", scenario=HIDDEN)
    observation, _ = env.reset(seed=seed)
    assert observation[5] == pytest.approx(HIDDEN.channel.mean)
    arrivals, erasures = [observation[0] > 0], []
    for action in (1, 0, 1, 1, 0, 0, 1, 1):
        observation, _, _, _, info = env.step(action)
        arrivals.append(info["harvested"] > 0)
        erasures.append(info["erased"] if info["sent"] else None)
        expected = (
            by_enumeration(HIDDEN.harvest.chain, arrivals),
            by_enumeration(HIDDEN.channel.chain, erasures),
        )
        assert observation[4:] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("observe", [BOTH, ("loss_forecast",), ("recent_harvest", *BOTH)])
def test_every_environment_gives_the_same_forecasts(observe):
    scenario = HIDDEN.replace(observe=observe)
    single, vector = (
        gym.make("CodedAoI-v0", scenario=scenario),
        gym.make_vec("CodedAoI-v0", 1, scenario=scenario),
    )
    vec_env = make_vec_env(scenario, 1, seed=3)
    assert (
        single.reset(seed=3)[0].tolist() == vector.reset(seed=3)[0][0].tolist() == vec_env.reset()[0].tolist()
    )
    for action in np.random.default_rng(0).integers(2, size=(700, 1)):
        observation = single.step(action[0])[0]
        assert observation in single.observation_space
        assert observation == pytest.approx(vector.step(action)[0][0], rel=1e-6)
        assert observation == pytest.approx(vec_env.step(action)[0][0], rel=1e-6)


@compilable
def _wait_out_bursts(parameters, observations, memory, actions):
    for lane in range(len(actions)):
        actions[lane] = observations[lane, 5] < parameters[0] + observations[lane, 4] / 4


class WaitsOutBursts(BatchPolicy):
    decider, entries = staticmethod(_wait_out_bursts), 6

    def parameters(self, lanes):
        return (0.3,)

    def check_scenario(self, scenario):
        pass


def test_a_compiled_policy_sees_the_forecasts_of_the_environments():
    policy = WaitsOutBursts()
    stepped = type("Stepped", (), {"predict": staticmethod(policy.predict)})()
    assert evaluate(policy, HIDDEN, 10**5).replica_ages == evaluate(stepped, HIDDEN, 10**5).replica_ages


def test_a_trace_gets_the_chain_of_its_training_part():
    link = TraceChannel([0, 0, 0, 1] * 10 + [0, 1] * 20)
    scenario = Scenario(channel=link, observe="loss_forecast", split=0.5)
    fitted = GilbertElliott(1 / 3, 1.0)
    assert (
        scenario.channel_chain
        == scenario.train_part.channel_chain
        == scenario.test_part.channel_chain
        == fitted
    )
    assert Scenario.from_dict(scenario.to_dict()) == scenario

    elsewhere = scenario.replace(channel=link.split()[1], split=None)
    assert elsewhere.channel_chain == GilbertElliott(1.0, 1.0)
    assert elsewhere.with_chains_of(Scenario.from_dict(scenario.to_dict())) == scenario.test_part


def test_the_chain_of_an_energy_trace_counts_in_slots():
    sun = TraceHarvest([0, 0, 0, 1], rate=0.2, slots_per_sample=10)
    chain = Scenario(harvest=sun, observe="harvest_forecast").harvest_chain
    assert vars(chain) == pytest.approx(vars(MarkovHarvest(1 / 10, 1 / 30, 0.8, 0)))


def test_environments_play_the_first_part_and_results_use_the_second():
    scenario = Scenario(k=1, p=1, channel=TraceChannel([1, 1, 1, 1, 0] + [0] * 5), split=0.5)
    env = gym.make("CodedAoI-v0", scenario=scenario)
    env.reset(seed=0)
    assert sum(env.step(1)[4]["erased"] for _ in range(20)) == 16
    assert evaluate(lambda observation: 1, scenario, 10**4).mean_age == 1.5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"observe": "loss_forecast", "feedback": "update"}, "acknowledgement of each symbol"),
        (
            {"observe": "loss_forecast", "channel_chain": TraceChannel([0, 1])},
            "set channel_chain to a Gilbert",
        ),
        ({"split": 0.5}, "needs a trace"),
        ({"split": 1, "channel": TraceChannel([0, 1])}, "split must"),
        ({"split": 0.1, "channel": TraceChannel([0, 1])}, "leaves one part"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(InputError, match=message):
        Scenario(**options)
