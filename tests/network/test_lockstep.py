"""Every network environment against a plain second implementation, and against one another."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from hypothesis import given, settings
from hypothesis import strategies as st

from eh_aoi_env import Network, Scenario
from eh_aoi_env.engine.weather import Weather, episode_seeds
from eh_aoi_env.network import parallel_env
from eh_aoi_env.sources import GilbertElliott, MarkovHarvest, TraceChannel, TraceHarvest

RAW, SCALED = "CodedAoINetwork-v0", "CodedAoINetworkScaled-v0"
SLOTS = 80


def sunlight(rate, samples=24):
    hours = np.arange(samples) % 24
    return TraceHarvest(hours % 7, rate=rate, slots_per_sample=2, sample_seconds=3600, hours=hours)


class Gusts:
    mean, memory_slots = 1.0, 1

    def draw(self, rng, slots, state):
        return rng.integers(3, size=slots), state

    def describe(self):
        return {}


HARVESTS = [{"p": 0.3}, {"p": 0.9}, {"harvest": MarkovHarvest(0.2, 0.3)}, {"harvest": Gusts()}]
TRACES = [{"harvest": source} for source in (sunlight(0.5), sunlight(1.5), sunlight(0.5, 48))]
LINKS = [{"delta": 0}, {"delta": 0.4}, {"channel": GilbertElliott(0.2, 0.3, 0.1, 0.8)}]
LINKS += [{"channel": TraceChannel([0, 1, 1, 0, 0, 0, 0])}]
PENALTIES = [{}, {"age_penalty": "quadratic"}, {"age_penalty": "threshold", "age_threshold": 5}]


@st.composite
def networks(draw, access=None, most=5):
    access = access or draw(st.sampled_from(["scheduled", "random"]))
    feedback = draw(st.sampled_from(["symbol", "update", "none"]))
    extras = [(), ("recent_harvest",), ("time_of_day",), ("harvest_forecast",)]
    extras += [("recent_harvest", "loss_forecast")] * 2 * (access == "scheduled" and feedback == "symbol")
    observe = draw(st.sampled_from(extras))
    harvests = {("time_of_day",): TRACES, ("harvest_forecast",): HARVESTS[:3] + TRACES}
    shared = {"allow_restart": draw(st.booleans()), "feedback": feedback, "observe": observe}
    sensors = []
    for _ in range(draw(st.integers(1, most))):
        k, capacity = draw(st.integers(1, 3)), draw(st.sampled_from([None, 3, 5]))
        mds = feedback == "none" or draw(st.booleans())
        fields = {"coding": "mds", "n": k + draw(st.integers(0, 3))} if mds else {}
        fields |= {"renewal": draw(st.booleans()), "sensing_cost": draw(st.integers(0, 2))}
        fields |= {"harvest_window": draw(st.sampled_from([4, 100]))} if "recent_harvest" in observe else {}
        for choices in (harvests.get(observe, HARVESTS + TRACES), LINKS, PENALTIES):
            fields |= draw(st.sampled_from(choices))
        sensors.append(Scenario(k, battery_capacity=capacity, **shared, **fields))
    weights = [draw(st.sampled_from([1, 0.5, 3])) for _ in sensors]
    return Network(sensors, draw(st.integers(1, 3)), weights, access, draw(st.booleans()))


class PlainSensor:
    """One sensor from the model's description, with time stamps where the product keeps counters."""

    def __init__(self, scenario, seeds):
        self.scenario, self.weather = scenario, Weather(scenario, seeds)
        self.now = self.newest = self.hoped = self.battery = 0
        self.update, self.context = None, self.weather.first_context[0].tolist()
        self.charge(int(self.weather.first_arrivals[0]))
        if "loss_forecast" in scenario.observe:
            self.chain = scenario.forecast_chain("channel")
            self.bad = self.chain.rise / (self.chain.rise + self.chain.fall)

    def charge(self, units):
        lost = max(self.battery + units - (self.scenario.battery_capacity or np.inf), 0)
        self.battery += units - lost
        return lost

    def penalty(self):
        age = self.now - self.newest
        if self.scenario.age_penalty == "threshold":
            return age >= self.scenario.age_threshold
        power = 2 if self.scenario.age_penalty == "linear" else 3
        return ((age + 1) ** power - age**power) / power

    def attempt(self, action):
        """The first half of a slot, which needs no knowledge of the channel."""
        if action == 2:
            self.update = None
        sampled = bool(action) and self.update is None and self.battery >= self.scenario.sensing_cost
        if sampled:
            self.battery -= self.scenario.sensing_cost
            self.update = {"stamp": self.now, "sent": 0, "received": 0}
        sent = bool(action and self.update and self.battery)
        self.battery -= sent
        self.info = {"sampled": sampled, "sent": sent, "outage": bool(action) and not sent}
        return sent

    def finish(self, collision):
        scenario, update, sent, block = self.scenario, self.update, self.info["sent"], self.weather.draw(1)
        erased, arrival = sent and bool(collision or block.erasures.item()), block.arrivals.item()
        self.now += 1
        delivered, discarded = False, 0
        if sent:
            update["sent"] += 1
            update["received"] += not erased
            delivered = not erased and update["received"] == scenario.k
            self.newest = update["stamp"] if delivered else self.newest
            self.hoped = update["stamp"] if update["sent"] == scenario.k else self.hoped
        if update and (self.now - update["stamp"] == scenario.n if scenario.n else delivered):
            self.update, discarded = None, self.battery * scenario.renewal
            self.battery -= discarded
        lost = discarded + self.charge(arrival)
        self.info |= {"erased": erased, "delivered": delivered, "harvested": arrival, "energy_lost": lost}
        self.context = block.context[0, 0].tolist()
        if "loss_forecast" in scenario.observe:
            rise, fall, good, bad = self.chain
            if sent:
                odds = np.array([1 - self.bad, self.bad]) * np.abs(np.array([good, bad]) - (not erased))
                self.bad = odds[1] / odds.sum()
            self.bad = self.bad * (1 - fall) + (1 - self.bad) * rise
            self.context[-1] = good * (1 - self.bad) + bad * self.bad

    def row(self):
        scenario, update = self.scenario, self.update or {"stamp": self.now, "sent": 0, "received": 0}
        symbols = min(update["received"], scenario.k) if scenario.feedback == "symbol" else update["sent"]
        newest = self.hoped if scenario.feedback == "none" else self.newest
        return [self.battery, symbols, self.now - newest, self.now - update["stamp"], *self.context]


class PlainNetwork:
    """Each sensor draws its weather by itself, as a single sensor does, one slot at a time."""

    def __init__(self, network, seed):
        self.network, self.on_air, self.sensors = network, 0, []
        generator, skies = np.random.PCG64(seed), {}
        for scenario in network.sensors:
            seeds = episode_seeds([generator])
            if isinstance(scenario.harvest, TraceHarvest):
                seeds[0, 0] = skies.setdefault(scenario.harvest.slots, seeds[0, 0])
            self.sensors.append(PlainSensor(scenario, seeds))

    def observation(self):
        heard = 1 + np.sign(self.on_air - self.network.channels)
        return [sensor.row() + [heard] * self.network.listening for sensor in self.sensors]

    def step(self, action):
        network, size, named = self.network, len(self.sensors), np.ravel(action).tolist()
        if network.access == "scheduled":
            action = [2 if size + i + 1 in named else int(i + 1 in named) for i in range(size)]
        reward = -np.average([sensor.penalty() for sensor in self.sensors], weights=network.weights)
        self.on_air = sum(sensor.attempt(own) for sensor, own in zip(self.sensors, action, strict=True))
        for sensor in self.sensors:
            sensor.finish(self.on_air > network.channels)
        info = {key: [sensor.info[key] for sensor in self.sensors] for key in self.sensors[0].info}
        return reward, info | {"collided": self.on_air > network.channels}


def sampled_actions(space, seed, slots=SLOTS):
    """Random actions, of which half are blanked so that batteries fill and channels are sometimes free."""
    space.seed(seed)
    generator = np.random.default_rng(seed)
    return [space.sample() * generator.integers(2, size=space.shape) for _ in range(slots)]


@given(networks(), st.integers(0, 99))
def test_the_environment_plays_as_the_plain_implementation_does(network, seed):
    env, plain = gym.make(RAW, network=network), PlainNetwork(network, seed)
    observation, _ = env.reset(seed=seed)
    for action in sampled_actions(env.action_space, seed):
        assert observation in env.observation_space
        assert np.allclose(observation, plain.observation(), rtol=1e-6, atol=1e-7)
        (observation, reward, _, _, info), expected = env.step(action), plain.step(action)
        assert reward == pytest.approx(expected[0])
        assert {key: np.asarray(value).tolist() for key, value in info.items()} == expected[1]


@settings(max_examples=15)
@given(networks(), st.sampled_from([RAW, SCALED]))
def test_the_native_vector_environment_plays_as_single_ones_do(network, env_id):
    native, looped = (
        gym.make_vec(env_id, 3, mode, network=network, max_episode_steps=25)
        for mode in ("vector_entry_point", "sync")
    )
    assert (native.observation_space, native.action_space) == (looped.observation_space, looped.action_space)
    assert data_equivalence(native.reset(seed=7), looped.reset(seed=7), exact=True)
    for actions in sampled_actions(native.action_space, 0, 60):
        assert data_equivalence(native.step(actions), looped.step(actions), exact=True)


@settings(max_examples=15)
@given(networks("random"), st.booleans())
def test_the_parallel_environment_plays_as_the_central_one_does(network, scaled):
    central = gym.make(SCALED if scaled else RAW, network=network)
    team, own = (parallel_env(network, scaled=scaled, reward=reward) for reward in ("team", "own"))
    observation, agents = central.reset(seed=3)[0], team.possible_agents
    rows, plain = team.reset(seed=3)[0], PlainNetwork(network, 3)
    own.reset(seed=3)
    for action in sampled_actions(central.action_space, 0, 40):
        assert np.array_equal(np.concatenate(list(rows.values())), observation.ravel())
        assert np.array_equal(team.state(), observation.ravel())
        assert team.state() in team.state_space
        assert all(rows[agent] in team.observation_space(agent) for agent in agents)
        penalties, by_agent = (
            [each.penalty() for each in plain.sensors],
            dict(zip(agents, action, strict=True)),
        )
        plain.step(action)
        observation, reward, _, _, info = central.step(action)
        rows, rewards, _, _, infos = team.step(by_agent)
        assert rewards == dict.fromkeys(agents, reward)
        earned = np.array(list(own.step(by_agent)[1].values()))
        assert np.allclose(own.centring.penalty(earned) if scaled else -earned, penalties)
        info["collided"] = info["collided"] & info["sent"]
        assert infos == {agent: {key: info[key][i] for key in info} for i, agent in enumerate(agents)}


@settings(max_examples=20)
@given(networks(most=1))
def test_a_network_of_one_plays_as_the_single_sensor_does(network):
    network = network.replace(channels=1, listening=False)
    ours, single = gym.make(RAW, network=network), gym.make("CodedAoI-v0", scenario=network.sensors[0])
    for seed in (5, None):  # the second episode goes on with the stream
        assert np.array_equal(ours.reset(seed=seed)[0], [single.reset(seed=seed)[0]])
        for action in sampled_actions(single.action_space, 0, 40):
            rows, reward, _, _, info = ours.step(np.reshape(action, ours.action_space.shape))
            row, expected, _, _, own_info = single.step(action)
            assert np.array_equal(rows, [row])
            assert reward == expected
            assert {key: np.asarray(info[key]).item() for key in info} == own_info | {"collided": False}


def test_the_weather_runs_on_across_the_blocks_that_it_is_drawn_in():
    sensors = [Scenario(2, battery_capacity=4, **harvest, **LINKS[2]) for harvest in HARVESTS + TRACES]
    network = Network(sensors, 2)
    envs, plain = gym.make_vec(RAW, 600, network=network), PlainNetwork(network, 599)  # blocks of 32 slots
    envs.reset(seed=0)
    for actions in sampled_actions(envs.action_space, 0):
        plain.step(actions[-1])
        assert envs.step(actions)[0][-1].tolist() == plain.observation()
