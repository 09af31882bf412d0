"""Tables as people save them, the choice of column, and the spelling of numbers."""

import subprocess
import sys

import numpy as np
import pytest

from eh_aoi_env.errors import InputError, TooLargeError
from eh_aoi_env.traces import MAX_FILE_BYTES, read_energy

READINGS = [-1.5, 0.0, 12.25, 1040.5, 300.0, 7.75]
CLIPPED = np.maximum(READINGS, 0)
HEADER = "Time,GHI (W/m²),Temp (°C)"
ROWS = [f"2021-06-01 {hour + 5:02}:00,{value},4.5" for hour, value in enumerate(READINGS)]
CLEAN = "\n".join([HEADER, *ROWS, ""])
GERMAN = CLEAN.replace(",", ";").replace(".", ",")

SAVED_FORMS = {
    "clean": CLEAN,
    "utf-16 tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "code page": CLEAN.encode("cp1252"),
    "decimal commas": GERMAN,
    "thousands": GERMAN.replace("1040", "1.040"),
    "sep line": f"sep=;\n{GERMAN}",
    "spaces": CLEAN.replace(",", "  "),
    "spaces and decimal commas": GERMAN.replace(";", " "),
    "quoted": ['"' + line.replace(",", '","') + '"' for line in [HEADER, *ROWS]],
    "titles": ["Roof station, 2021", "Latitude,47.3", "", HEADER, *ROWS],
    "padded titles": ["Roof station,,", ",,", HEADER, *ROWS],
    "units row": ["Time,GHI,Temp", ",W/m2,°C", *ROWS],
    "dashes for units": [HEADER, ",-,-", *ROWS],
    "line break in a name": ['Time,"GHI\n(W/m2)",Temp', *ROWS],
    "blank rows": ["", HEADER, "", *ROWS[:2], "  ", ",,", *ROWS[2:], "", ",,"],
    "upper case": CLEAN.upper(),
    "typographic minus": CLEAN.replace("-1.5", "\u22121.5"),
    "totals and remarks": [HEADER, *ROWS, "Total,1360.5,", "GHI: global irradiance"],
    "joined files": [HEADER, *ROWS[:2], HEADER, *ROWS[2:]],
    "newest first": [HEADER, *ROWS[::-1]],
    "no header": [row.removesuffix(",4.5") for row in ROWS],
    "title and no header": ["Roof station", *(row.removesuffix(",4.5") for row in ROWS)],
}


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_saved_forms_give_the_result_of_the_clean_file(write, form):
    record = read_energy(write(SAVED_FORMS[form]))
    np.testing.assert_array_equal(record.values, CLIPPED)
    np.testing.assert_array_equal(record.hours, range(5, 11))
    assert (record.samples, record.missing, record.negative, record.sample_seconds) == (6, 0, 1, 3600)
    assert record.mean == pytest.approx(CLIPPED.mean())


@pytest.mark.parametrize(
    "lines",
    [
        [*map(str, READINGS)],
        ["Roof station", "", "panel 1", *map(str, READINGS)],
        ["# Site: roof", *map(str, READINGS)],
        ["power", *(str(value).replace(".", ",") for value in READINGS)],
        [f"{value:g}".replace(".", ",") for value in READINGS],
        [f"{value:.2f}".replace(".", ",") for value in READINGS],
        [",0", *(f"{row},{value}" for row, value in enumerate(READINGS))],
        [f"{row},{value}" for row, value in enumerate(READINGS)],
    ],
)
def test_a_single_series_needs_no_times(write, lines):
    record = read_energy(write(lines))
    np.testing.assert_array_equal(record.values, CLIPPED)
    assert (record.hours, record.sample_seconds) == (None, None)


@pytest.mark.parametrize("column", ["Temp (°C)", " temp (°c) ", "TEMP", "3"])
def test_a_column_is_named_loosely_or_numbered(write, column):
    assert read_energy(write(CLEAN), column).mean == 4.5


def test_midc_gives_the_reading_and_not_its_running_total(write):
    header = "DATE (MM/DD/YYYY),MST,Global PSP (Accumulated) [kWhr/m^2],Global PSP [W/m^2]"
    record = read_energy(write([header, "03/04/2019,11:59,1,-7999", "03/04/2019,12:00,2,500"]))
    assert (record.column, record.mean, record.missing) == ("Global PSP [W/m^2]", 500, 1)


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ("a,b\n1.5,2\n3,4\n", r"Candidates: 'a' \(1\), 'b' \(2\)"),
        ("Global A,Global B,wind\n1,2,3\n", r"Candidates: 'Global A' \(1\), 'Global B' \(2\)$"),
        ("temperature\n1\n2\n", "Candidates: 'temperature'"),
        ("12,5\n3,25\n7,5\n", "--decimal comma"),
        ("Roof\n0,5\n60,7\n120,9\n", "Candidates|no column"),
        ("power\n1\n2\nbroken\n3\n4\n5\n", "line 4"),
        ("1\nbroken\n3\n4\n5\n", "line 2"),
        ("power\nabout 2.5\n3\n4\n5\n", "line 2.*not a number"),
        ("power\n(2.5)\n3\n4\n5\n", "line 2.*not a number"),
        ("(2.5)\n3\n4\n5\n", "line 1.*not a number"),
        ("time,ghi\n10:00,12,5\n11:00,13,5\n", "2 names for 3 columns"),
        ("time,ghi\n09:00,0\n10:00,12,5\n11:00,0\n12:00,0\n", "line 3 has 3 cells"),
        ('ghi,note\n1,a\n2,b\n3,c\n4,"open\n5,d\n', "line 5.*quotation marks"),
        ("ghi;x\n1.5;a\n2,5;b\n", "line 3.*not a number"),
        ("ghi;x\n980;a\n1.020;b\n", "thousands separator"),
        ("time,ghi\n10:00,\n11:00,-9900\n", "every value"),
        ("time,ghi\n", "no rows"),
        ("", "no data"),
    ],
)
def test_what_would_need_a_guess_is_refused(write, content, complaint):
    with pytest.raises(InputError, match=f"trace.csv: .*({complaint})"):
        read_energy(write(content))


def test_a_stated_decimal_mark_settles_the_reading(write):
    path = write("ghi;x\n980;a\n1.020;b\n")
    assert read_energy(path, decimal="comma").values.tolist() == [980, 1020]
    assert read_energy(path, decimal="point").values.tolist() == [980, 1.02]
    assert read_energy(write("12,5\n3,25\n"), decimal="comma").values.tolist() == [12.5, 3.25]


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"column": "tmp (°C)"}, "did you mean 'Temp"),
        ({"column": 2}, "column must be"),
        ({"decimal": ","}, "unknown decimal"),
        ({"missing_values": -1}, "list of numbers"),
        ({"utc_offset": 2}, "not marked as UTC"),
    ],
)
def test_bad_options_are_refused(write, options, complaint):
    with pytest.raises(InputError, match=complaint):
        read_energy(write(CLEAN), **options)


def test_an_oversized_file_is_refused_unread(write):
    path = write(CLEAN)
    with path.open("r+b") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    with pytest.raises(TooLargeError, match="past the limit"):
        read_energy(path)


def test_a_table_longer_than_a_batch_keeps_every_row(write):
    values = np.random.default_rng(0).random(60_000) * 900
    np.testing.assert_array_equal(read_energy(write(["power", *map(str, values)])).values, values)


def test_importing_the_readers_loads_neither_pandas_nor_pvlib():
    code = "import sys, eh_aoi_env.traces; print({'pandas', 'pvlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
