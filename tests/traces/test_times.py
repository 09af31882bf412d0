"""Spellings of time, gaps, and the filling of missing values."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from eh_aoi_env.errors import InputError, TooLargeError
from eh_aoi_env.traces import read_energy

# Three days with one row left out, all of whose dates also read with day and month swapped.
STAMPS = [datetime(2021, 3, 4, tzinfo=UTC) + timedelta(hours=hour) for hour in range(72) if hour != 30]


@pytest.mark.parametrize(
    ("header", "spelling"),
    [
        ("time", "%Y-%m-%dT%H:%M:%S"),
        ("time", "%Y-%m-%d %H:%M:%S.000-07:00"),
        ("time", "%Y/%m/%d %H:%M"),
        ("time", "%d/%m/%Y %H:%M"),
        ("time", "%m/%d/%y %I:%M %p"),
        ("Zeit", "%d.%m.%Y %H:%M"),
        ("when", "%d-%b-%Y %H:%M"),
        ("time", '"%A, %B %d, %Y %H:%M"'),
        ("time", "%Y%m%d:%H%M"),
        ("timestamp", "%Y%m%d%H%M"),
        ("MESS_DATUM", "%Y%m%d%H%M"),
        ("recorded", "%Y%m%d%H%M%S"),
        ("valid", "%Y%m%d%H"),
        ("valid", "%Y%m%d%H%M.0"),
        ("valid", lambda stamp: format(int(f"{stamp:%Y%m%d%H%M}"), ",").join('""')),
        ("measured_on", lambda stamp: round(stamp.timestamp() / 86400 + 25569, 8)),
        ("YYYYMMDD,HH", "%Y%m%d,%H"),
        ("ts", lambda stamp: int(stamp.timestamp())),
        ("time", "%H:%M"),
        ("time", "%m/%d/%Y %I %p"),
        ("time", "%Y-%m-%dT%H"),
        ("date", "%Y%m%d%H"),
        ("period", "%d.%m.%Y %H:%M - %d.%m.%Y %H:59"),
        ("date,sunrise,time", "%Y-%m-%d,06:31,%H:%M"),
        ("date,time", "%Y-%m-%d 00:00:00,%H:%M"),
        ("time,date", "%H:%M,%Y%m%d"),
        ("date,hour", "%Y-%m-%d,%H"),
        ("Year,Month,Day,Hour,Minute", "%Y,%m,%d,%H,%M"),
        ("Year,DOY,MST", "%Y,%j,%H%M"),
        ("timestamp", lambda stamp: stamp.timestamp()),
        ("time", lambda stamp: int(stamp.timestamp() * 1000)),
        ("date", lambda stamp: round(stamp.timestamp() / 86400 + 25569, 8)),
    ],
)
def test_spellings_of_time_agree(write, header, spelling):
    spell = spelling if callable(spelling) else lambda stamp: stamp.strftime(spelling)
    record = read_energy(write([f"{header},ghi", *(f"{spell(stamp)},{stamp.hour}" for stamp in STAMPS)]))
    assert (record.samples, record.missing, record.gaps, record.sample_seconds) == (72, 1, 1, 3600)
    np.testing.assert_array_equal(record.hours, np.arange(72) % 24)
    np.testing.assert_array_equal(record.values, np.arange(72) % 24)


def test_an_open_order_of_day_and_month_is_asked_for(write):
    path = write(["date,energy", "01/02/2021,1", "02/02/2021,2", "04/02/2021,4"])
    with pytest.raises(InputError, match=r"dmy or mdy.*--date-order"):
        read_energy(path)
    assert read_energy(path, date_order="dmy").values.tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize("mark", ["", "NaN", "n/a", "#N/A", "inf", "-7999", "-9900", "-9999.9", "9999"])
def test_a_missing_value_is_counted_and_is_no_energy(write, mark):
    record = read_energy(write(["time,ghi", "10:00,10", f"10:01,{mark}", "10:02,30", "10:03,-2"]))
    assert record.values.tolist() == [10, 20, 30, 0]
    assert (record.missing, record.negative, record.mean) == (1, 1, pytest.approx(40 / 3))


def test_9999_among_readings_of_its_size_is_a_reading_unless_stated(write):
    path = write(["power", "9000", "9999", "11000"])
    assert read_energy(path).missing == 0
    assert read_energy(path, missing_values=[9999]).values.tolist() == [9000, 10000, 11000]


def test_a_long_gap_takes_the_mean_at_its_time_of_day(write):
    rows = [
        f"2021-03-0{day} {hour:02}:00,{100 * day * (6 <= hour < 18)}"
        for day in (1, 2, 3)
        for hour in range(24)
        if not (day == 2 and hour > 12)
    ]
    record = read_energy(write(["time,ghi", *rows]))
    assert record.values[37:48].tolist() == [200] * 5 + [0] * 6
    assert (record.missing, record.gaps, record.gap_samples) == (11, 1, 11)
    assert record.mean == pytest.approx((1200 + 1400 + 3600) / 61)


def test_a_long_run_without_times_is_filled_with_zero(write):
    assert read_energy(write(["power", "4", "NaN", "NaN", "8", '""', "2"])).values.tolist() == [
        4,
        0,
        0,
        8,
        5,
        2,
    ]


def test_elapsed_time_gives_a_step_and_no_hours(write):
    record = read_energy(write(["time (ms),power", "0,1", "100,2", "300,4", "400,5"]))
    assert (record.values.tolist(), record.sample_seconds, record.hours) == ([1, 2, 3, 4, 5], 0.1, None)


def test_one_row_has_an_hour_and_no_step(write):
    record = read_energy(write(["time,ghi", "2021-03-01 10:30,5"]))
    assert (record.values.tolist(), record.hours.tolist(), record.sample_seconds) == ([5], [10.5], None)


def test_jitter_is_no_gap(write):
    seconds = 60 * np.arange(500) + np.random.default_rng(1).integers(0, 4, 500)
    record = read_energy(write(["seconds,power", *(f"{second},1" for second in seconds)]))
    assert (record.samples, record.missing, record.sample_seconds) == (500, 0, 60)


def test_offsets_keep_the_spacing_across_summer_time(write):
    rows = ["01:00+02:00,1", "02:00+02:00,2", "02:00+01:00,3", "03:00+01:00,4"]
    record = read_energy(write(["time,ghi", *(f"2021-10-31T{row}" for row in rows)]))
    assert (record.values.tolist(), record.hours.tolist()) == ([1, 2, 3, 4], [1, 2, 2, 3])


def test_the_hour_that_local_clocks_repeat_is_kept_once(write):
    rows = ["01:00,1", "02:00,2", "02:00,3", "03:00,4"]
    assert read_energy(write(["time,ghi", *(f"2021-10-31 {row}" for row in rows)])).values.tolist() == [
        1,
        2,
        4,
    ]


def test_utc_becomes_local_when_the_offset_is_given(write):
    path = write(["time,ghi", "2021-03-01T02:00Z,1", "2021-03-01T03:00Z,2"])
    assert any("UTC" in note for note in read_energy(path).notes)
    assert read_energy(path, utc_offset=-7).hours.tolist() == [19, 20]


def test_hours_from_1_to_24_end_their_intervals(write):
    record = read_energy(write(["date,hour,ghi", *(f"2021-03-01,{hour},1" for hour in range(1, 25))]))
    assert record.hours.tolist() == list(range(24))


@pytest.mark.parametrize(
    ("days", "missing"),
    [
        (("2020-02-28", "2020-03-01"), 0),
        (("2011-01-31", "2004-02-01"), 0),
        (("2021-03-01", "2021-03-03"), 24),
    ],
    ids=["leap day left out", "typical year", "true gap"],
)
def test_only_calendar_jumps_are_closed(write, days, missing):
    record = read_energy(
        write(["time,ghi", *(f"{day} {hour:02}:00,1" for day in days for hour in range(24))])
    )
    assert (record.samples, record.missing) == (48 + missing, missing)


@pytest.mark.parametrize(
    ("stamps", "error", "complaint"),
    [
        (["01 10:00", "01 10:01", "01 10:01"], InputError, "lines 3 and 4 give different values"),
        (["01 10:00", "01 10:01", "30 10:00"], InputError, "lines 3 and 4 are .* apart"),
        (["01 10:00:00.00", "01 10:00:00.01", "30 10:00"], TooLargeError, "20,000,000"),
        (["01 10:00", "01 25:00", "01 12:00"], InputError, "line 3.*no time of day"),
        (["01 10:00", "32 10:00", "02 10:00"], InputError, "line 3.*no date"),
    ],
)
def test_faulty_times_are_refused_unless_ignored(write, stamps, error, complaint):
    path = write(["time,ghi", *(f"2021-03-{stamp},{row}" for row, stamp in enumerate(stamps))])
    with pytest.raises(error, match=complaint):
        read_energy(path)
    assert read_energy(path, ignore_times=True).values.tolist() == list(range(len(stamps)))


def test_a_typical_year_may_change_its_year_within_a_month(write):
    stamps = [datetime(2005, 1, 31, tzinfo=UTC) + timedelta(hours=hour) for hour in range(48)]
    rows = [f"{2005 if row < 17 else 2010},{stamp:%m,%d,%H},30,{row % 2}" for row, stamp in enumerate(stamps)]
    record = read_energy(write(["Year,Month,Day,Hour,Minute,GHI", *rows]))
    assert (record.values.tolist(), record.gaps) == ([0, 1] * 24, 0)


def test_the_time_column_can_be_stated(write):
    rows = [f"2021-03-01 0{hour}:00,2021-03-01,1{hour}:00,{60 * hour},5" for hour in range(3)]
    path = write(["sent,day,clock,uptime (s),ghi", *rows])
    assert read_energy(path).hours.tolist() == [0, 1, 2]
    assert read_energy(path, time_column="day,clock").hours.tolist() == [10, 11, 12]
    assert read_energy(path, time_column="4").sample_seconds == 60


def test_a_stated_offset_replaces_that_of_the_stamps(write):
    path = write(["time,ghi", "2021-07-01T12:00+02:00,1", "2021-07-01T13:00+02:00,2"])
    assert read_energy(path, utc_offset=1).hours.tolist() == [11, 12]
