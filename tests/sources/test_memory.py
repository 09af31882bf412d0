import numpy as np
import pytest

from eh_aoi_env import Scenario
from eh_aoi_env.sources import TraceChannel, TraceHarvest


def sunlight(days, samples_a_day):
    return np.maximum(0, np.sin(2 * np.pi * np.arange(days * samples_a_day) / samples_a_day))


@pytest.mark.parametrize(("days", "samples", "slots"), [(1, 86_400, 1), (1, 24, 3600), (30, 96, 900)])
def test_sunlight_without_a_clock_remembers_a_day(days, samples, slots):
    trace = TraceHarvest(sunlight(days, samples), rate=0.4, slots_per_sample=slots)
    assert (trace.memory_slots, trace.pass_slots) == (86_400, days * 86_400)


def test_a_year_of_sunlight_remembers_a_day_and_not_a_season():
    solar = Scenario.named("solar")
    assert solar.memory_slots == solar.train_part.memory_slots == solar.test_part.memory_slots == 24 * 12


def test_a_clock_gives_steady_light_no_memory():
    clock = {"hours": np.arange(48) % 24, "sample_seconds": 3600}
    assert TraceHarvest([50] * 48, rate=0.4, slots_per_sample=12, **clock).memory_slots == 12


def test_noise_hides_no_slow_change_and_makes_up_none():
    uniforms = np.random.default_rng(0).random(100_000)
    assert TraceChannel(uniforms < 0.3).memory_slots < 20
    assert 1000 < TraceChannel(uniforms < np.repeat([0.1, 0.5] * 5, 10_000)).memory_slots <= 20_000


def test_each_part_of_a_split_has_its_own_memory():
    link = TraceChannel([0, 1] * 70 + ([0] * 7 + [1] * 7) * 10)
    assert link.memory_slots > 0
    assert [part.memory_slots for part in link.split()] == [2, 14]
