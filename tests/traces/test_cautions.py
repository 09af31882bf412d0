"""A reading is held against the file's own remarks and values, and a clean file raises no alarm."""

import numpy as np
import pytest

from eh_aoi_env.traces import read_energy


def sun(hours):
    return np.maximum(0, 800 * np.sin((hours % 24 - 6) * np.pi / 12)).round(1)


def logged(hours, values=None, header="time,ghi"):
    stamps = np.datetime64("2021-06-14") + np.rint(hours * 3600).astype("timedelta64[s]")
    return [header, *map("{},{}".format, stamps, sun(hours) if values is None else values)]


def cautions_of(path, **options):
    return " ".join(read_energy(path, **options).cautions)


HOURS = np.arange(48.0)


@pytest.mark.parametrize(
    ("remark", "flag"),
    [
        ("# All times are GMT", "--utc-offset"),
        ("Time zone,UTC+00:00", "--utc-offset"),
        ("# Time reference: Universal Time", "--utc-offset"),
        ("# Zeitangaben in UTC (MEZ = UTC+1)", "--utc-offset"),
        ('{"timezone": "UTC"}', "--utc-offset"),
        ("# tz=Z", "--utc-offset"),
        ("# Time zone: +00:00", "--utc-offset"),
        ("# utc_offset_seconds: 0", "--utc-offset"),
        ("# time refers to the midpoint", "--stamp middle"),
        ("# accumulated over the past hour", "--stamp end"),
        ("# Werte zum Intervallende", "--stamp end"),
        ("# Timestamps denote the middle of the averaging interval", "--stamp middle"),
        ("# Hourly means, centered on the hour", "--stamp middle"),
        ("# time stamp: interval midpoint", "--stamp middle"),
        ("# Times mark the end of each 60-minute period", "--stamp end"),
        ("# Hour-ending values", "--stamp end"),
        ("# mean over the preceding hour", "--stamp end"),
        ("# Zeitstempel: Ende des Messintervalls", "--stamp end"),
    ],
)
def test_a_remark_on_the_clock_names_the_option_that_settles_it(write, remark, flag):
    path = write([remark, *logged(HOURS)])
    assert flag in cautions_of(path)
    settled = {"utc_offset": 0} if flag == "--utc-offset" else {"stamp": flag.split()[1]}
    assert cautions_of(path, **settled) == ""
    first_hour = {"--utc-offset": 0, "--stamp middle": 23.5, "--stamp end": 23}[flag]
    assert read_energy(path, **settled).hours[0] == first_hour


@pytest.mark.parametrize(
    "remark",
    [
        "# Created 2021-07-01 10:15:00 UTC",
        "# Local standard time (UTC-7)",
        "# Time zone: GMT+05:30",
        "# local time, not UTC",
        "# UTC offset: 2",
        "# Time zone: +00:30",
        "# Time zone: +02:00",
        "# Export of the last 48 hours",
        "# National Data Center, hourly values",
        "# Salt Lake City, UT",
        "# End of period: 2021-06-16",
        "# Stamps mark the start of the hour",
        "# Missing values: 0",
        "# -999 means no data, and 400 rows are missing",
    ],
)
def test_other_remarks_raise_no_alarm(write, remark):
    assert cautions_of(write([remark, *logged(HOURS)])) == ""


def test_a_remark_below_the_table_counts(write):
    assert "--utc-offset" in cautions_of(write([*logged(HOURS), "", "All times in UTC"]))


def test_a_zone_in_a_column_of_its_own_counts(write):
    header, *rows = logged(HOURS)
    assert "'tz: UTC'" in cautions_of(write([f"{header},tz", *(f"{row},UTC" for row in rows)]))


def test_a_stated_zone_is_not_added_twice(write):
    assert "leave it out" in cautions_of(write(["# Local time (UTC+1)", *logged(HOURS)]), utc_offset=1)
    path = write(logged(HOURS, header='"Date Time, GMT-05:00",ghi'))
    assert (cautions_of(path), read_energy(path, utc_offset=-5).hours[0]) == ("", 0)


@pytest.mark.parametrize(
    ("remark", "code", "rows"),
    [
        ("# fill_value = -1", -1, [2]),
        ("Fehlwert: 8888", 8888, [2]),
        ("# gaps are written as -99.0", -99, [2, 3]),
        ("", -99, [11, 12]),
        ("", 65535, [2]),
    ],
)
def test_a_code_for_no_value_is_pointed_out(write, remark, code, rows):
    values = sun(HOURS)
    values[rows] = code
    path = write([remark, *logged(HOURS, values)])
    assert cautions_of(path).count(f"--missing-values {code} ") == 1
    assert "--missing-values" not in cautions_of(path, missing_values=[code])


def test_a_sensors_offset_in_the_dark_is_no_code(write):
    assert cautions_of(write(logged(HOURS, sun(HOURS) - 2))) == ""


def test_daylight_far_from_noon_points_to_the_clock(write):
    path = write(logged(HOURS, sun(HOURS - 7)))
    assert "centred on 19.5 h" in cautions_of(path)
    assert cautions_of(path, utc_offset=-7) == ""
    assert "sign" in cautions_of(path, utc_offset=7)


def uneven_hours(seed, minutes):
    hours = np.cumsum(np.random.default_rng(seed).uniform(0.3, 1.7, 80 * 60 // minutes)) * minutes / 60
    return hours[hours < 72]


@pytest.mark.parametrize(("minutes", "start", "length"), [(2, 34, 2), (5, 38, 5), (10, 39, 5.5)])
def test_an_outage_in_uneven_times_is_missing(write, minutes, start, length):
    hours = uneven_hours(minutes, minutes)
    record = read_energy(write(logged(hours[(hours < start) | (hours > start + length)])))
    assert record.missing * record.sample_seconds / 3600 == pytest.approx(length, abs=0.3)
    assert record.values.mean() == pytest.approx(800 / np.pi, rel=0.02)
    assert "filled in" in record.cautions[-1]


@pytest.mark.parametrize(
    ("header", "start", "length"), [("time,ghi", 28, 10), ("last_changed,ghi", 36, 9), ("time,ghi", 36, 1)]
)
def test_a_silence_that_is_bridged_gives_its_share_of_the_energy(write, header, start, length):
    hours = uneven_hours(0, 5)
    path = write(logged(hours[(hours < start) | (hours > start + length)], header=header))
    assert "of the energy, lie in long silences" in cautions_of(path)


def test_a_meters_rise_across_a_gap_gives_its_share(write):
    rows = np.delete(np.arange(48), range(10, 22))
    path = write(logged(HOURS[rows], np.cumsum(sun(HOURS))[rows], "time,kWh"))
    assert "long silences" in cautions_of(path, cumulative=True)


def test_a_logger_that_sleeps_at_night_raises_no_alarm(write):
    hours = uneven_hours(0, 5)
    for kept in (hours, hours[abs(hours % 24 - 12) < 6.5]):
        assert cautions_of(write(logged(kept)), resample=300) == ""


def test_a_stuck_sensor_is_pointed_out_and_an_inverters_ceiling_is_not(write):
    hours = np.arange(288) / 6
    stuck = np.where((hours >= 15) & (hours < 22), sun(hours[90]), sun(hours))
    assert "565.7 is held for 7 h" in cautions_of(write(logged(hours, stuck)))
    assert cautions_of(write(logged(hours, np.minimum(sun(hours), 500)))) == ""


def test_a_sensor_that_sticks_at_the_peak_or_in_uneven_times_is_pointed_out(write):
    for hours in (np.arange(288) / 6, uneven_hours(0, 5)):
        stuck = np.where((hours >= 12) & (hours < 22), 800, sun(hours))
        assert "800 is held for" in cautions_of(write(logged(hours, stuck)))
        assert "is held for" not in cautions_of(write(logged(hours, np.minimum(sun(hours), 500))))


def test_a_day_of_zeros_is_pointed_out_and_a_polar_night_is_not(write):
    hours = np.arange(24.0 * 20)
    assert "bright ones: 1 of 20" in cautions_of(write(logged(hours, sun(hours) * (hours // 24 != 3))))
    fading = np.maximum(abs(hours // 24 - 10) - 2, 0) / 8
    assert cautions_of(write(logged(hours, sun(hours) * fading))) == ""


@pytest.mark.parametrize("name", ["ts", "avg"])
def test_a_name_that_loggers_write_among_units_still_heads_a_column(write, name):
    path = write([f"power,{name}", *(f"{watts},{1_700_000_000 + 60 * watts}" for watts in range(5, 10))])
    record = read_energy(path)
    assert (record.values.tolist(), record.sample_seconds) == ([5, 6, 7, 8, 9], 60)


@pytest.mark.parametrize("ticks", [1, 1000])
def test_unix_times_without_a_steady_beat_are_not_left_out_in_silence(write, ticks):
    rows = [(minute * 60, 100) for minute in (0, 1, 3, 6, 10)] + [(900, 400), (2700, 400), (3300, 400)]
    path = write(["stp,power", *(f"{(1_700_000_000 + second) * ticks},{watts}" for second, watts in rows)])
    assert "pass --time-column stp" in read_energy(path).cautions[0]
    assert read_energy(path, ignore_times=True).cautions == ()
    assert read_energy(path, time_column="stp", resample=60).mean > 300
