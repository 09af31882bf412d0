"""Small files of the kinds that are easily misread, each with its right answer."""

import warnings
from pathlib import Path

import pytest

from eh_aoi_env import Scenario
from eh_aoi_env.errors import InputError
from eh_aoi_env.traces import read_energy, read_trace

CASES = Path(__file__).with_name("cases")


@pytest.mark.parametrize(
    ("name", "samples", "mean", "step"),
    [
        ("meter_total.csv", 48, 0.175, 3600),
        ("bought_and_pv.csv", 4, 30, 86400),
        ("numeric_header.txt", 24, 175, 3600),
        ("table_above.csv", 48, 175, 3600),
        ("short_header.csv", 24, 175, 3600),
        ("interval_stamps.csv", 48, 175, 3600),
        ("day_numbers.csv", 48, 189.9167, 3600),
        ("sunrise_column.csv", 48, 189.9167, 3600),
        ("hour_only_stamps.csv", 48, 189.9167, 3600),
        ("extra_reading.csv", 40, 200, 300),
        ("unavailable.csv", 48, 178.7234, 3600),
    ],
)
def test_energy_from_midnight(name, samples, mean, step):
    record = read_trace(CASES / name)
    assert (record.samples, record.mean, record.sample_seconds) == (
        samples,
        pytest.approx(mean, abs=5e-5),
        step,
    )
    assert (record.hours[0], record.missing) == (0, name == "unavailable.csv")


def test_comments_are_no_table():
    assert read_trace(CASES / "long_preamble.csv").values.tolist() == [400, 500, 600, 600]


def test_a_stated_offset_needs_no_mark_of_utc():
    record = read_energy(CASES / "utc_in_comment.csv", utc_offset=-7)
    assert set(record.hours[record.values > 0]) == set(range(6, 18))


@pytest.mark.parametrize(
    ("name", "counter"), [("sequence_and_signal.txt", "1"), ("frame_counter.csv", None), ("ping.txt", None)]
)
def test_logs_of_the_packets_that_arrived(name, counter):
    assert read_trace(CASES / name, counter=counter).lost.tolist() == [0, 0, 1, 0, 0, 0, 1, 1, 0, 0, 1, 0]
    with pytest.raises(InputError, match=r"--counter|ping"):
        read_energy(CASES / name)


def test_a_guess_that_bears_on_the_numbers_reaches_a_scenario_as_a_warning():
    text = f"trace:{CASES / 'meter_total.csv'},rate=0.4,slots_per_sample=2"
    with pytest.warns(UserWarning, match="running total"):
        guessed = Scenario(harvest=text)
    with warnings.catch_warnings(action="error"):
        assert Scenario(harvest=f"{text},cumulative=true,header-line=1,time_column=1") == guessed
        assert Scenario(harvest=f"{text},cumulative=false,resample=7200") != guessed
        channel = Scenario(channel=f"trace:{CASES / 'sequence_and_signal.txt'},counter=1").channel
    assert channel.mean == pytest.approx(1 / 3)
