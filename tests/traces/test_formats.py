"""The known formats, untouched and as spreadsheets save them."""

import json
import re
import tempfile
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


def solrad(zone=-7, more=""):
    rows = [
        f" 2020  32  2  1 19 {minute:2} 19.000  60.00 {value:7} {flag}" + "     1.0 0" * 4 + more
        for minute, value, flag in [
            (1, 100.0, 0),
            (2, -9999.9, 1),
            (3, 300.0, 2),
            (4, 5000.0, 1),
            (5, 0.0, 0),
        ]
    ]
    site = f"   40.10000 -105.10000 1600 {zone}  version 1"
    return "\n".join([" Testville", site, *(row + "     0.500" * (7 if more else 4) for row in rows), ""])


def crn(tail="    14.0 C 0    50 0 -99.000 -9999.0  1000 0   1.00 0", middle="    12.0     0.0"):
    readings = [(5, 100, 0), (10, -99999, 0), (15, 300, 0), (20, 5000, 3), (25, 0, 0)]
    return "".join(
        f"12345 20200201 19{minute:02} 20200201 12{minute:02}      3 -105.10   40.10{middle}"
        f" {value:6} {flag}{tail}\n"
        for minute, value, flag in readings
    )


def srml():
    readings = [(1215, 100, 12), (1230, 0, 99), (1245, 300, 12), (1300, 5000, 99), (1315, 0, 12)]
    rows = [f"32\t{time}\t7.5\t12\t{value}\t{flag}" for time, value, flag in readings]
    return "\n".join(["77001\t2020\t2010\t0\t1001\t0", *rows, ""])


def cams():
    head = ["# Time reference: Universal time (UT)", "# Summarization (integration) period: "]
    head[1] += "0 year 0 month 0 day 0 h 15 min 0 s"
    edges = [f"2020-02-01T{12 + quarter // 4}:{quarter % 4 * 15:02}:00.0" for quarter in range(6)]
    rows = [
        f"{edges[n]}/{edges[n + 1]};300.0;99.0;{wh}" for n, wh in enumerate([25.0, "nan", 75.0, "nan", 0.0])
    ]
    return "\n".join([*head, "# Observation period;TOA;Clear sky GHI;GHI", *rows, ""])


def solaranywhere(method="End"):
    site = (
        f"0,Testville,NA,-7,40.1,-105.1,1600,LatLon Resolution: 0.01 / Averaging Method: {method} of Period"
    )
    header = "ObservationTime(LST),Global Horizontal Irradiance (GHI) W/m2,Clear Sky GHI,ObservationTime(GMT)"
    readings = enumerate([100, -999, 300, "", 0], 13)
    return "\n".join(
        [site, header, *(f"02/01/2020 {h}:00,{v},900,02/01/2020 {h + 6}:00" for h, v in readings), ""]
    )


def midc_raw():
    readings = enumerate([100, -7999, 300, -7999, 0], 1200)
    rows = [f"0,2020,32,{time},{value},0.5,-7999,-7999" for time, value in readings]
    return "\n".join([",Year,DOY,MST,Global Horizontal [W/m^2],Global (stdev) [W/m^2]", *rows, ""])


def midc():
    rows = [f"02/01/2020,12:0{minute},{value}" for minute, value in enumerate([100, -7999, 300, -7999, 0])]
    return "\n".join(["DATE (MM/DD/YYYY),MST,Global PSP [W/m^2]", *rows, ""])


def nsrdb_hourly():
    head = [
        "Source,Location ID,Latitude,Longitude,Time Zone,Elevation,Local Time Zone",
        "NSRDB,1,40,-105,0,9,-7",
    ]
    rows = [f"2020,2,1,{hour},30,{value}" for hour, value in enumerate([100, -9999, 300, -9999, 0], 19)]
    return "\n".join([*head, "Year,Month,Day,Hour,Minute,GHI", *rows, ""])


def bsrn():
    station = [
        "-1 -1 -1",
        " 13  2",
        "Testville",
        "X" * 20 + " X",
        "X" * 15 + " X",
        " 130.100  74.900 1600 XXXXX",
    ]
    lines = ["*U0001", " 99  2 2020  1", "*U0004", *station, "-1 -1 -1", "   0  0  -1 -1", "*U0100"]
    for minute, value in enumerate([100, -999, 300, -999, 0], 720):
        lines.append(f"  1 {minute:4}   {value:4} -99.9 -999 -999     50 -99.9 -999 -999")
        lines.append("             20 -99.9 -999 -999    300 -99.9 -999 -999     10.0  50.0 1000")
    return "\n".join([*lines, ""])


# Each holds 100, a missing value, 300, a missing value and 0, from 12:00 on.
FILES = {
    "SOLRAD": (solrad(), 60),
    "CRN": (crn(), 300),
    "SRML": (srml(), 900),
    "CAMS": (cams(), 900),
    "SolarAnywhere": (solaranywhere(), 3600),
    "MIDC": (midc(), 60),
    "MIDC raw": (midc_raw(), 60),
    "NSRDB": (nsrdb_hourly(), 3600),
    "BSRN": (bsrn(), 60),
}


def assert_from_noon(record, layout, step):
    assert (record.layout, record.missing, record.sample_seconds) == (layout.split()[0], 2, step)
    assert record.values.tolist() == [100, 200, 300, 150, 0]
    np.testing.assert_allclose(record.hours, 12 + np.arange(5) * step / 3600)


def by_pvlib(record):
    return any(note.startswith("pvlib reads") for note in record.notes)


@pytest.mark.parametrize("layout", FILES)
def test_pvlib_reads_an_untouched_file(write, layout):
    record = read_energy(write(FILES[layout][0]))
    assert_from_noon(record, layout, FILES[layout][1])
    assert by_pvlib(record)


@pytest.mark.parametrize("form", ["utf-16", "title and blank rows", "lower case", "bars"])
@pytest.mark.parametrize("layout", [layout for layout in FILES if layout != "BSRN"])
def test_a_resaved_copy_keeps_the_facts_of_its_format(write, layout, form):
    text, step = FILES[layout]
    separator = " +" if layout in ("SOLRAD", "CRN") else "[,;\t]"
    text = re.sub(separator, "|", re.sub("(?m)^ ", "", text)) if form == "bars" else RESAVED[form](text)
    assert_from_noon(read_energy(write(text)), layout, step)


@pytest.mark.parametrize(
    ("layout", "text", "step"),
    [
        ("SOLRAD", solrad(more="   300.0 0" * 3), 60),
        ("CRN", crn(middle="    12.0" * 5, tail=" 0" * 23), 300),
        ("CRN", crn().replace("\n", "\n" + "\0" * 50, 1), 300),
    ],
    ids=["Madison", "hourly columns", "power cut"],
)
def test_other_forms_of_a_format(write, layout, text, step):
    assert_from_noon(read_energy(write(text)), layout, step)


def test_solaranywhere_says_where_its_stamps_lie(write):
    assert read_energy(write(solaranywhere("Middle"))).hours[0] == 12.5


def test_pvlib_reads_the_older_formats_and_gets_no_temporary_file(write, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", "/no/such/folder")
    epw = write([*EPW_HEAD, *(epw_row(2001, 6, 1, hour, 5) for hour in (12, 13))], "a.epw")
    records = [read_energy(path) for path in (TMY3, epw, write(surfrad(1, [(1.0, 0), (2.0, 0)])))]
    assert [(by_pvlib(record), record.cautions) for record in records] == [(True, ())] * 3
    assert read_energy(epw, utc_offset=2).hours.tolist() == [13, 14]


def test_rows_that_pvlib_would_skip_are_read(write):
    rows = [epw_row(2001, 6, 1, hour, 5) for hour in range(1, 7)]
    assert read_energy(write([*EPW_HEAD[:2], *EPW_HEAD[4:], *rows])).hours.tolist() == list(range(6))


PVGIS_SITE = ["Latitude (decimal degrees):\t45.0", "Longitude (decimal degrees):\t8.0", "Elevation (m):\t250"]
PVGIS_END = ["", "WD10m: 10-m wind direction (0 = N, 90 = E)", "", "PVGIS (c) European Union, 2001-2025"]


def pvgis_json(outputs):
    return json.dumps({"inputs": {"meteo_data": {}}, "outputs": outputs, "meta": {"inputs": {}}})


@pytest.mark.parametrize("as_json", [False, True])
def test_a_pvgis_typical_year(write, as_json):
    stamps = np.arange("2001", "2002", dtype="datetime64[h]").tolist()
    rows = [(f"{2004 + stamp.month}{stamp:%m%d:%H%M}", abs(stamp.hour - 12)) for stamp in stamps]
    months = ["month,year", *(f"{month},{2004 + month}" for month in range(1, 13))]
    lines = [*PVGIS_SITE, *months, "time(UTC),G(h),Gb(n)", *(f"{t},{g},1" for t, g in rows), *PVGIS_END]
    outputs = {"months_selected": [], "tmy_hourly": [{"time(UTC)": t, "G(h)": g} for t, g in rows]}
    record = read_energy(write(pvgis_json(outputs) if as_json else lines), utc_offset=1)
    assert (record.layout, record.samples, record.gaps, record.mean) == ("PVGIS", 8760, 0, 6)
    assert (record.hours[0], by_pvlib(record)) == (1, True)


@pytest.mark.parametrize("as_json", [False, True])
def test_a_pvgis_series_adds_up_the_parts_of_the_light(write, as_json):
    header = ["time", "Gb(i)", "Gd(i)", "Gr(i)", "Int"]
    rows = [[f"20200201:{hour}30", 100 * (hour % 2), 20, 3, 0] for hour in range(10, 14)]
    lines = [
        *PVGIS_SITE,
        "Radiation database:\tERA5",
        "",
        *(",".join(map(str, row)) for row in [header, *rows]),
    ]
    text = pvgis_json({"hourly": [dict(zip(header, row, strict=True)) for row in rows]})
    record = read_energy(write(text if as_json else [*lines, *PVGIS_END]))
    assert (record.values.tolist(), record.hours.tolist()) == ([23, 123, 23, 123], [10, 11, 12, 13])
    assert by_pvlib(record)
    assert "UTC" in record.cautions[0]


def test_an_edited_file_that_only_pvlib_reads_is_refused(write):
    with pytest.raises(InputError, match="cannot read this BSRN file"):
        read_energy(write(bsrn().replace("*U0004", "")))


def test_tmy2_gives_pvlibs_values_for_any_city(write):
    text = "\n".join(TMY3.with_name("12839.tm2").read_text().split("\n")[:49])
    expected = pvlib.iotools.read_tmy2(write(text))[0]
    for column in ("GHI", "DHI"):
        record = read_energy(write(text.replace("MIAMI    ", "KEY WEST ")), column)
        assert (record.layout, record.values.tolist()) == ("TMY2", expected[column].tolist())
        assert record.hours.tolist() == expected.index.hour.tolist()


@pytest.mark.parametrize(("noon", "is_utc"), [(12.5, False), (12, False), (5.5, True)])
def test_an_epw_in_utc_is_known_by_the_sun(write, noon, is_utc):
    head = ["LOCATION,Testville,-,XYZ,made up,000000,14.0,100.0,7.0,4.0", *EPW_HEAD[1:]]
    rows = [epw_row(2001, 6, 1, hour + 1, 100 * (abs(hour + 0.5 - noon) < 6)) for hour in range(24)]
    assert bool(read_energy(write([*head, *rows])).cautions) == is_utc
