"""TMY3, EPW, SURFRAD and NSRDB, untouched and as spreadsheets save them."""

import re
from pathlib import Path

import numpy as np
import pvlib
import pytest

from eh_aoi_env.errors import InputError
from eh_aoi_env.traces import read_energy, read_losses

TMY3 = Path(pvlib.__file__).parent / "data" / "723170TYA.CSV"
EPW_HEAD = [
    "LOCATION,Testville,-,XYZ,made up,000000,47.0,8.0,1.0,400.0",
    "DESIGN CONDITIONS,0",
    "TYPICAL/EXTREME PERIODS,0",
    "GROUND TEMPERATURES,0",
    "HOLIDAYS/DAYLIGHT SAVINGS,No,0,0,0",
    "COMMENTS 1,",
    "COMMENTS 2,",
    "DATA PERIODS,1,1,Data,Sunday,1/1,12/31",
]
RESAVED = {
    "untouched": lambda text: text,
    "utf-16": lambda text: text.encode("utf-16"),
    "semicolons": lambda text: text.replace(",", ";").replace(".", ","),
    "tabs": lambda text: text.replace(",", "\t"),
    "title and blank rows": lambda text: "My copy\n\n" + text.replace("\n", "\n\n"),
    "lower case": str.lower,
}


def epw_row(year, month, day, hour, ghi, minute=60):
    return f"{year},{month},{day},{hour},{minute},?9?9,5.5,1.5,80,99000,0,1400,300,{ghi},7" + ",0" * 20


def surfrad(first_minute, readings, longitude="105.10"):
    rows = [
        f" 2020  32  2  1 19 {minute:2} 19.000  60.00 {value:7} {flag}     1.0 0   800.0 0"
        + "     0.0 0" * 17
        for minute, (value, flag) in enumerate(readings, first_minute)
    ]
    return "\n".join([" Testville", f"   40.10 {longitude} 1600 m version 1", *rows, ""])


def test_a_whole_tmy3_year_keeps_its_values_and_has_no_gaps():
    record = read_energy(TMY3)
    np.testing.assert_array_equal(record.values, np.loadtxt(TMY3, delimiter=",", skiprows=2, usecols=4))
    np.testing.assert_array_equal(record.hours, np.arange(8760) % 24)
    assert (record.layout, record.missing, record.mean) == ("TMY3", 0, pytest.approx(178.7903, abs=5e-5))


@pytest.mark.parametrize(
    "resave",
    [
        *RESAVED.values(),
        lambda text: re.sub(r"(\d\d)/(\d\d)/(\d{4})", r"\2.\1.\3", text),
        lambda text: text.replace("24:00", "00:00"),
    ],
    ids=[*RESAVED, "dotted dates", "midnight as 00:00"],
)
def test_a_resaved_tmy3_file_reads_the_same(write, resave):
    lines = TMY3.read_text().splitlines()[:50]
    record = read_energy(write(resave("\n".join(lines))), "dni")
    assert record.values.tolist() == [float(line.split(",")[7]) for line in lines[2:]]
    assert record.hours.tolist() == list(range(24)) * 2


@pytest.mark.parametrize("form", RESAVED)
def test_epw_joins_its_years_and_knows_9999(write, form):
    rows = [epw_row(1999, 1, 31, 23, 6000), epw_row(1999, 1, 31, 24, 9999), epw_row(1987, 2, 1, 1, 20)]
    record = read_energy(write(RESAVED[form]("\n".join([*EPW_HEAD, *rows]))))
    assert (record.layout, record.missing, record.mean) == ("EPW", 1, 3010)
    assert (record.values.tolist(), record.hours.tolist()) == ([6000, 3010, 20], [22, 23, 0])


def test_epw_may_have_several_rows_an_hour(write):
    rows = [epw_row(2001, 6, 1, hour, 5, minute) for hour in (12, 13) for minute in (30, 60)]
    record = read_energy(write([*EPW_HEAD, *rows]), "DNI")
    assert (record.hours.tolist(), record.sample_seconds, record.mean) == ([11, 11.5, 12, 12.5], 1800, 7)


def test_a_faulty_weather_file_names_the_line(write):
    with pytest.raises(InputError, match=r"line 10.*day 30 is no date"):
        read_energy(write([*EPW_HEAD, epw_row(2001, 2, 28, 1, 0), epw_row(2001, 2, 30, 1, 0)]))
    with pytest.raises(InputError, match="no losses"):
        read_losses(write([*EPW_HEAD, epw_row(2001, 2, 28, 1, 0)]))


@pytest.mark.parametrize("longitude", ["105.10", "-105.10"])
@pytest.mark.parametrize("form", RESAVED)
def test_surfrad_is_moved_to_local_time_and_drops_bad_readings(write, form, longitude):
    text = surfrad(1, [(100.0, 0), (-9999.9, 1), (300.0, 2), (5000.0, 1), (-1.5, 0)], longitude)
    if form in ("semicolons", "tabs"):
        text = re.sub(" +", ",", text)
    record = read_energy(write(RESAVED[form](text)))
    assert record.values.tolist() == [100, 200, 300, 150, 0]
    assert (record.layout, record.missing, record.negative) == ("SURFRAD", 2, 1)
    np.testing.assert_allclose(record.hours, 12 + np.arange(5) / 60)


def test_rows_without_their_head_are_known_by_their_width(write):
    epw = read_energy(write([epw_row(2001, 6, 1, hour, hour) for hour in (12, 13)]))
    assert (epw.layout, epw.values.tolist(), epw.hours.tolist()) == ("EPW", [12, 13], [11, 12])
    rows = surfrad(1, [(1.0, 0), (2.0, 0)]).splitlines()[2:]
    record = read_energy(write(rows), utc_offset=-6)
    assert (record.layout, record.values.tolist(), record.hours[0]) == ("SURFRAD", [1, 2], 13)


def test_joined_surfrad_files_read_as_one(write):
    path = write(surfrad(1, [(1.0, 0), (2.0, 0)]) + surfrad(3, [(3.0, 0), (4.0, 0)]))
    assert read_energy(path).values.tolist() == [1, 2, 3, 4]
    assert read_energy(path, "direct_n").mean == 800


@pytest.mark.parametrize(("zone", "first_hour"), [(-7, 18), (0, 11)])
@pytest.mark.parametrize("form", RESAVED)
def test_nsrdb_gives_ghi_in_local_time(write, form, zone, first_hour):
    lines = [
        "Source,Location ID,Latitude,Longitude,Time Zone,Elevation,Local Time Zone,GHI Units",
        f"NSRDB,1,40.5,-108.5,{zone},2000,-7,w/m2",
        "Year,Month,Day,Hour,Minute,Clearsky GHI,GHI,Solar Zenith Angle",
        "2022,5,1,18,0,900,410,30.5",
        "2022,5,1,18,30,910,420,29.5",
    ]
    record = read_energy(write(RESAVED[form]("\n".join(lines))))
    assert (record.layout, record.values.tolist()) == ("NSRDB", [410, 420])
    assert record.hours.tolist() == [first_hour, first_hour + 0.5]
