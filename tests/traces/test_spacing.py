"""Uneven times and running totals: the energy that went in comes out."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from eh_aoi_env.errors import InputError
from eh_aoi_env.traces import read_energy

DAY = [0] * 6 + [1, 2, 3, 4, 5, 6, 6, 5, 4, 3, 2, 1] + [0] * 6
HOURS = 3600 * np.arange(48)


def logged(header, seconds, values):
    start = datetime(2022, 5, 2, tzinfo=UTC)
    stamps = (start + timedelta(seconds=float(second)) for second in seconds)
    return [header, *(f"{stamp:%F %T},{value}" for stamp, value in zip(stamps, values, strict=True))]


@pytest.mark.parametrize("resample", [None, 7, 600])
def test_a_rate_is_averaged_over_time(write, resample):
    generator = np.random.default_rng(0)
    lengths, watts = generator.integers(1, 200, 300), generator.integers(0, 900, 300)
    record = read_energy(write(logged("time,power", np.cumsum(lengths) - lengths, watts)), resample=resample)
    step, each_second = int(record.sample_seconds), np.repeat(watts[:-1], lengths[:-1])
    whole = len(each_second) // step
    np.testing.assert_allclose(
        record.values[:whole], each_second[: whole * step].reshape(-1, step).mean(1), atol=1e-6
    )
    np.testing.assert_allclose(record.hours, np.arange(record.samples) * step / 3600)
    assert (step, record.missing, bool(record.cautions)) == (resample or 120, 0, resample is None)


@pytest.mark.parametrize("resample", [300, 3600, 5000, 1e12])
def test_amounts_are_summed(write, resample):
    record = read_energy(write(logged("time,PV (kWh)", HOURS / 4, DAY * 2)), resample=resample)
    assert record.values.sum() == pytest.approx(84)


def test_a_stamp_that_ends_its_interval_holds_backwards(write):
    record = read_energy(
        write(logged("period end,power", [1800, 3600, 5400, 7200], [1, 3, 8, 2])), resample=3600
    )
    assert (record.values.tolist(), record.hours.tolist()) == ([2, 5], [0, 1])


def test_a_log_of_changes_holds_its_values_and_knows_an_outage(write):
    lines = logged("last_changed,state", HOURS[[0, 8, 9, 10, 11, 12]], [0, 5, "unavailable", 9, 4, 0])
    record = read_energy(write(lines))
    assert (record.values.tolist(), record.missing) == ([0] * 8 + [5, 7, 9, 4, 0], 1)


def test_a_reading_does_not_hold_through_a_long_silence(write):
    record = read_energy(
        write(logged("time,power", HOURS[[0, 1, 2, 20, 21]], [3, 1, 9, 2, 1])), resample=3600
    )
    assert (record.samples, record.missing, record.gaps, record.mean) == (22, 17, 1, 3.2)


def test_a_mistyped_date_among_uneven_times_is_refused(write):
    with pytest.raises(InputError, match="lines 6 and 7"):
        read_energy(write(logged("time,power", [0, 50, 130, 150, 220, 3e7], [3, 1, 9, 2, 1, 0])))


LIFETIME = 7000 + np.cumsum([0, *DAY, *DAY[:-1]])
METERS = {
    "lifetime": LIFETIME,
    "daily reset": np.tile(np.cumsum([0, *DAY[:-1]]), 2),
    "zero while off": np.where(np.isin(np.arange(48), [21, 22, 26]), 0, LIFETIME),
    "unread at night": np.where(np.isin(np.arange(48), [21, 22, 26]), np.nan, LIFETIME),
    "jitter": LIFETIME - 0.01 * (np.arange(48) == 22),
}


@pytest.mark.parametrize("name", ["kWh", "Total energy", "power"])
@pytest.mark.parametrize("meter", METERS)
def test_a_running_total_gives_its_differences(write, meter, name):
    path = write(logged(f"time,{name}", HOURS, METERS[meter]))
    record = read_energy(path, cumulative=True)
    assert (record.values.tolist(), record.hours[0]) == (pytest.approx(DAY * 2), 0)
    assert bool(record.cautions) == (meter in ("zero while off", "unread at night"))
    guessed = read_energy(path)
    assert guessed.values.tolist() == record.values.tolist()
    assert any("running total" in caution for caution in guessed.cautions)


def test_a_meter_counts_on_through_a_gap(write):
    rows = np.delete(np.arange(48), [9, 10])
    record = read_energy(write(logged("time,kWh", HOURS[rows], LIFETIME[rows])), cumulative=True)
    assert record.values.tolist() == pytest.approx([*DAY[:8], 4, 4, 4, *DAY[11:], *DAY])


def test_a_new_meter_brings_no_energy(write):
    assert read_energy(write(["kWh", "700", "701", "703", "300", "302"]), cumulative=True).values.sum() == 5


def test_what_merely_rises_for_a_while_is_kept(write):
    assert read_energy(write(logged("time,ghi", HOURS[:12], DAY[:12]))).values.tolist() == DAY[:12]
    assert read_energy(write(logged("time,kWh", HOURS, DAY * 2))).values.tolist() == DAY * 2
    assert read_energy(write(logged("time,kWh", HOURS, LIFETIME)), cumulative=False).values[0] == 7000
    assert "--cumulative" in read_energy(write(["kWh", "1", "2", "4", "5"])).cautions[0]
