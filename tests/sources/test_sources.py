import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eh_aoi_env import InputError, Scenario, evaluate
from eh_aoi_env.baselines import RatelessSaveAndTransmit
from eh_aoi_env.sources import GilbertElliott, MarkovHarvest, TraceChannel, TraceHarvest
from eh_aoi_env.sources.markov import Bernoulli

SEEDS = np.random.default_rng(0).bit_generator.random_raw((200, 3))


def test_coin_flips_are_numpys_own():
    sequences = np.random.SeedSequence(1).spawn(19)
    stream = Bernoulli(0.37).open(np.array([sequence.generate_state(3, np.uint64) for sequence in sequences]))
    ours = np.concatenate([stream.draw(slots) for slots in (1, 600, 399)])
    theirs = [np.random.Generator(np.random.SFC64(sequence)).random(1000) < 0.37 for sequence in sequences]
    assert np.array_equal(ours.T, theirs)


def test_on_off_harvest_has_the_chains_statistics():
    on = MarkovHarvest(on_to_off=0.15, off_to_on=0.05).open(SEEDS).draw(4000).astype(bool)
    assert on.mean() == pytest.approx(0.25, abs=0.006)
    assert on[1:][on[:-1]].mean() == pytest.approx(0.85, abs=0.004)
    assert on[1:][~on[:-1]].mean() == pytest.approx(0.05, abs=0.002)


def test_gilbert_elliott_matches_the_hidden_chains_moments():
    channel = GilbertElliott(good_to_bad=0.1, bad_to_good=0.3, delta_good=0.05, delta_bad=0.7)
    lost = channel.open(SEEDS).draw(5000)
    moves, coins = np.array([[0.9, 0.1], [0.3, 0.7]]), np.diag([0.05, 0.7])
    start = np.array([0.75, 0.25]) @ coins
    assert lost.mean() == pytest.approx(start.sum(), abs=0.003)
    assert channel.mean == pytest.approx(start.sum())
    for lag in (1, 3):
        expected = (start @ np.linalg.matrix_power(moves, lag) @ coins).sum()
        assert (lost[lag:] * lost[:-lag]).mean() == pytest.approx(expected, abs=0.002)


@pytest.mark.parametrize(
    "sources",
    [
        {"harvest": MarkovHarvest(0.6, 0.4), "channel": GilbertElliott(0.3, 0.7)},
        {"harvest": MarkovHarvest(0.1, 0.2, 0.4, 0.4), "channel": GilbertElliott(0.02, 0.1, 0.3, 0.3)},
    ],
)
def test_chains_without_memory_reproduce_the_coin_flips(sources):
    coins, policy = Scenario.named("standard"), RatelessSaveAndTransmit(11)
    chains = coins.replace(**sources)
    assert chains.iid_rates == pytest.approx((0.4, 0.3))
    assert evaluate(policy, chains, 10**5) == evaluate(policy, coins, 10**5)


@given(
    st.lists(st.floats(0, 1000), min_size=1, max_size=9).filter(lambda values: max(values) > 1e-3),
    st.integers(1, 6),
    st.floats(0.01, 3),
)
def test_the_accumulator_loses_nothing(values, slots_per_sample, rate):
    trace = TraceHarvest(values, rate=rate, slots_per_sample=slots_per_sample)
    stream = trace.open(SEEDS[:5])
    total = sum(stream.draw(trace.slots).sum(axis=0) for _ in range(12))
    shortfall = 12 * trace.slots * rate - total
    assert ((shortfall > -1e-6) & (shortfall < 1 + 1e-6)).all()


def test_scaling_by_a_panel():
    # 500 W/m^2 on 10 cm^2 at 20% is 0.1 W: 1 J in a 10 s slot, or four symbols.
    panel = {"panel_area": 1e-3, "efficiency": 0.2, "symbol_energy": 0.25, "sample_seconds": 60}
    assert TraceHarvest([500, 500], slots_per_sample=6, **panel).mean == pytest.approx(4)


def test_replay_starts_anywhere_and_keeps_its_order():
    pattern = [1, 1, 0, 1, 0, 0, 0]
    drawn = TraceChannel(pattern).open(SEEDS).draw(14).T.tolist()
    assert {tuple(lane) for lane in drawn} == {
        tuple(np.roll(pattern * 2, shift).tolist()) for shift in range(7)
    }


def test_a_split_is_by_time_in_whole_days_at_one_scale():
    hours = np.tile([0, 12], 5)
    trace = TraceHarvest([1] * 6 + [6] * 4, rate=3, slots_per_sample=2, hours=hours, sample_seconds=43200)
    first, second = trace.split(0.55)
    assert (first.slots, second.slots) == (12, 8)
    assert set(first.open(SEEDS).draw(30).flat) == {1}
    assert set(second.open(SEEDS).draw(30).flat) == {6}
    assert first != second
    assert first.describe()["sha256"] == trace.describe()["sha256"]


def test_context_is_what_the_node_saw():
    trace = TraceHarvest([0, 2], rate=1, slots_per_sample=4, hours=[18, 6], sample_seconds=43200)
    env = gym.make("CodedAoI-v0", harvest=trace, observe=["time_of_day", "recent_harvest"], harvest_window=5)
    observation, _ = env.reset(seed=2)
    recent, hour = observation[0] / 5, observation[5]
    for _ in range(600):
        observation, _, _, _, info = env.step(0)
        recent, hour = 0.8 * recent + 0.2 * info["harvested"], (hour + 3) % 24
        assert observation[4:].tolist() == pytest.approx([recent, hour], rel=1e-5)
        assert info["harvested"] == 2 * (6 <= hour < 18)


def test_a_trace_file_is_known_by_its_content(tmp_path):
    rows = ["time,GHI", *(f"2020-01-01 {hour:02}:00,{hour * 10}" for hour in range(8))]
    (tmp_path / "a, b.csv").write_text("\n".join(rows))
    (tmp_path / "saved.csv").write_text("\r\n".join(rows).replace(",", ";"), encoding="utf-16")
    (tmp_path / "other.csv").write_text("\n".join(rows).replace(",70", ",71"))
    same, saved, other = (
        Scenario(
            harvest=f"trace:{tmp_path / name},rate=0.5,slots_per_sample=3,part=test", observe="time_of_day"
        )
        for name in ("a, b.csv", "saved.csv", "other.csv")
    )
    assert same == saved != other
    assert same.harvest.mean == pytest.approx(0.5 * 55 / 35)


def test_missing_samples_are_reported_when_a_trace_is_used(tmp_path):
    (tmp_path / "sun.csv").write_text("GHI\n10\n-9999.9\n30\n")
    with pytest.warns(UserWarning, match="1 missing"):
        trace = TraceHarvest.from_file(tmp_path / "sun.csv", rate=2, slots_per_sample=1)
    assert trace.rates.tolist() == pytest.approx([1, 2, 3])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"values": [1, -1], "rate": 1}, r"values\[1\]"),
        ({"values": [1, np.nan], "rate": 1}, r"values\[1\]"),
        ({"values": [0, 0], "rate": 1}, "no energy"),
        ({"values": "sun.csv", "rate": 1}, "from_file"),
        ({"values": [1]}, "scale the trace"),
        ({"values": [1], "rate": 1, "efficiency": 0.2}, "scale the trace"),
        ({"values": [1], "rate": 1e5}, "peaks"),
    ],
)
def test_bad_traces_are_named(options, message):
    with pytest.raises(InputError, match=message):
        TraceHarvest(slots_per_sample=1, **options)


class Constant:
    mean = 0.5

    def __init__(self, value):
        self.value = value

    def draw(self, rng, slots, state):
        return np.full(slots, self.value), None

    def describe(self):
        return {"value": str(self.value)}


@pytest.mark.parametrize(
    ("role", "value"), [("harvest", 0.5), ("harvest", -1), ("harvest", np.nan), ("channel", 2)]
)
def test_a_custom_sources_values_are_checked(role, value):
    with pytest.raises(InputError, match=f"Constant.draw gave {value}"):
        evaluate(RatelessSaveAndTransmit(0), Scenario(**{role: Constant(value)}), 1000)
