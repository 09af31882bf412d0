import json

import gymnasium as gym
import numpy as np
import pytest

from eh_aoi_env import InputError, Scenario
from eh_aoi_env.sources import GilbertElliott, MarkovHarvest, TraceHarvest


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"p": 0}, "p must .* not 0"),
        ({"p": 1.2}, "p must .* not 1.2"),
        ({"p": float("nan")}, "p must .* nan"),
        ({"p": "0.4"}, "p must .* '0.4'"),
        ({"delta": 1}, "delta must .* not 1"),
        ({"k": 0}, "k must .* not 0"),
        ({"k": 2.5}, "k must .* not 2.5"),
        ({"k": True}, "k must .* not True"),
        ({"k": 10**30}, "1,000,000"),
        ({"k": float("inf")}, "k must .* inf"),
        ({"coding": "mds", "n": 4}, "n=4 is below k=5"),
        ({"coding": "mds"}, "needs a codeword length"),
        ({"n": 9}, "coding='mds'"),
        ({"coding": "MDS"}, "did you mean 'mds'"),
        ({"battery_capcity": 3}, "did you mean 'battery_capacity'"),
        ({"battery_capacity": 0}, "battery_capacity must"),
        ({"renewal": "no"}, "True or False"),
        ({"sensing_cost": 5, "battery_capacity": 4}, "exceeds battery_capacity"),
        ({"feedback": "none"}, "coding='mds'"),
        ({"age_penalty": "threshold"}, "needs age_threshold"),
        ({"observe": "time_of_day"}, "trace with times"),
        ({"observe": ["recent"]}, "recent_harvest"),
        ({"harvest": GilbertElliott(0.1, 0.1)}, "pass that as channel"),
        ({"harvest": MarkovHarvest(0.1, 0.1), "p": 0.7}, "p=0.7 has no effect"),
        ({"harvest": 0.4}, "must be a source"),
        ({"harvest": "markov:on_to_of=0.1"}, "did you mean 'on_to_off'"),
        ({"harvest": "markov:on_to_off=0.1"}, "off_to_on"),
        ({"harvest": "markov:on_to_off=0,off_to_on=1"}, "never leave"),
        ({"channel": "gilbert:x=1"}, "gilbert-elliott"),
        ({"channel": "custom:no.such.Thing"}, "cannot import"),
    ],
)
def test_bad_input_is_named(options, message):
    for build in (Scenario, lambda **fields: gym.make("CodedAoI-v0", **fields)):
        with pytest.raises(InputError, match=message):
            build(**options)


def test_numpy_scalars_are_ordinary_input():
    scenario = Scenario(k=np.int32(3), p=np.float32(0.5), battery_capacity=np.array(8), renewal=np.True_)
    assert scenario == Scenario(k=3, p=0.5, battery_capacity=8, renewal=True)
    assert json.loads(json.dumps(scenario.to_dict()))["k"] == 3
    gym.make("CodedAoI-v0", k=np.int64(2)).reset(seed=np.int64(1))


def test_named_scenarios():
    assert Scenario.named("standard") == Scenario(k=5, p=0.4, delta=0.3, battery_capacity=16)
    assert gym.make("CodedAoI-v0", scenario="long", p=0.5).unwrapped.scenario == Scenario(
        10, 0.5, battery_capacity=32
    )
    with pytest.raises(InputError, match="did you mean 'standard'"):
        Scenario.named("standrad")


def test_a_record_names_its_sources_and_hides_the_unused_coins():
    trace = TraceHarvest([1, 2], rate=0.3, slots_per_sample=2)
    scenario = Scenario.named("lossy").replace(
        harvest=trace, channel="gilbert-elliott:good_to_bad=.1,bad_to_good=.2"
    )
    record = json.loads(json.dumps(scenario.to_dict()))
    assert (record["p"], record["delta"], len(record["harvest"]["sha256"])) == (None, None, 64)
    assert "p=" not in str(scenario)
    restored = Scenario.from_dict(record)
    assert restored == scenario
    assert restored.channel == GilbertElliott(0.1, 0.2)
    with pytest.raises(InputError, match="not its data"):
        gym.make("CodedAoI-v0", scenario=restored).reset()
