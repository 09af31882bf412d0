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
        ({"utc_offset": 2, "ignore_times": True}, "no clock times"),
        ({"resample": 60, "ignore_times": True}, "no clock times"),
        ({"resample": 0}, "resample must be"),
        ({"resample": 1e-6}, "20,000,000"),
        ({"header_line": -1}, "header_line must be"),
        ({"header_line": 99}, "line 99 holds no data"),
        ({"time_column": "when"}, "unknown column 'when'"),
        ({"cumulative": "yes"}, "True or False"),
        ({"counter": "1"}, "--counter is for loss traces"),
        ({"device": "a"}, "COLUMN=VALUE"),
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


def test_the_header_line_can_be_stated(write):
    path = write(["7,1000", "4,30", "2,50", "9,10"])
    assert read_energy(path, "1000", header_line=1).values.tolist() == [30, 50, 10]
    assert read_energy(path, "2", header_line=0).values.tolist() == [1000, 30, 50, 10]
    assert read_energy(write(["time,PV", "clock,Analog", "10:00,4", "11:00,2"]), header_line=1).column == "PV"
    short = write(["time,ghi", "10:00,12,5", "11:00,13,5"])
    assert read_energy(short, header_line=1).values.tolist() == [12, 13]
    assert read_energy(write([*["Remark"] * 500, "power", "4", "2"]), header_line=501).mean == 3


def test_a_table_above_is_passed_over_with_a_caution(write):
    record = read_energy(
        write(["month,year", "1,2011", "2,2012", "time,ghi", *(f"1{n}:00,5" for n in range(6))])
    )
    assert record.values.tolist() == [5] * 6
    assert "header is on line 4" in record.cautions[0]


@pytest.mark.parametrize(
    "lines",
    [
        ["time,rssi", "10:00,20", "10:01,21"],
        ["time,Wind speed", "10:00,2", "10:01,3"],
        ["time,outside (°C)", "10:00,2", "10:01,3"],
        ["time,Imported energy", "10:00,2", "10:01,3"],
        ["seq,value", "1,20", "2,21", "4,20"],
        ["time,value", "10:00,-90", "10:01,-91"],
        ["entity_id,state,last_changed", "sensor.hall_temperature,20,2024-01-01T00:00Z"],
    ],
)
def test_the_only_numbers_are_no_energy_if_the_names_say_otherwise(write, lines):
    with pytest.raises(InputError, match="--column"):
        read_energy(write(lines))
    assert read_energy(write(lines), "2").samples == len(lines) - 1


@pytest.mark.parametrize(
    ("header", "chosen"),
    [
        ("Exported energy,Yield (kWh)", "Yield (kWh)"),
        ("Grid power,PV power", "PV power"),
        ("PV voltage,PV (W)", "PV (W)"),
        ("Daily yield,AC power", "AC power"),
    ],
)
def test_production_comes_before_what_the_house_does_with_it(write, header, chosen):
    assert read_energy(write([header, "1,2", "3,1"])).column == chosen


def test_a_column_of_unknown_meaning_is_read_with_a_caution(write):
    assert "'adc' is taken for the energy" in read_energy(write(["adc", "4", "2"])).cautions[0]


@pytest.mark.parametrize(
    "text", ['{"a": 1}', "[1, 2, 3]", '[\n {"ghi": 1}\n]', '{"a":1}\n{"a":2}', f"{[0.5] * 9000}"]
)
def test_json_is_named_as_such(write, text):
    with pytest.raises(InputError, match=r"is JSON.*as CSV"):
        read_energy(write(text))


@pytest.mark.parametrize(
    "lines",
    [
        ["time,PV", "10:00,950 W", "11:00,1.2 kW", "12:00,0", "13:00,20 W"],
        ["time;PV;outside", "10:00;950,0W;3 °C", "11:00;1,2kW;4 °C", "12:00;0W;4 °C", "13:00;20W;4 °C"],
        ["time PV", "10:00 950W", "11:00 1200W", "12:00 0W", "13:00 20W"],
        ["PV", "950 W/m²", "1200 W/m²", "0 W/m²", "20 W/m²"],
        ["950Wh", "1200Wh", "0Wh", "20Wh"],
        ["time,PV", *(f'1{n}:00,"{value} W"' for n, value in enumerate(["950", "1,200.0", "0", "20"]))],
    ],
)
def test_units_in_the_cells_are_read_and_brought_to_the_first(write, lines):
    assert read_energy(write(lines)).values.tolist() == [950, 1200, 0, 20]


@pytest.mark.parametrize(("last", "complaint"), [("3 kWh", "another unit"), ("3 BTU", "take the unit out")])
def test_a_unit_that_does_not_fit_is_named(write, last, complaint):
    with pytest.raises(InputError, match=f"line 4.*{complaint}"):
        read_energy(write(["time,PV", "10:00,1 W", "11:00,2 W", f"12:00,{last}"]))


def test_a_unit_that_is_not_known_is_named_as_the_cause(write):
    with pytest.raises(InputError, match="take the unit out"):
        read_energy(write(["time,light", "10:00,1 fc", "11:00,2 fc", "12:00,4 fc"]))


def test_a_name_may_look_like_a_quantity(write):
    assert read_energy(write(["time,100W,50W", "10:00,4,2", "11:00,8,3"]), "50W").values.tolist() == [2, 3]


@pytest.mark.parametrize("name", ["roof", "Pac", "Analog", "3"])
def test_a_column_answers_to_its_name_in_any_row_of_the_header(write, name):
    header = [";shed;roof", ";E-Total;Pac", ";Counter;Analog", "hh:mm;kWh;W"]
    assert read_energy(write([*header, "10:00;7;4", "11:00;8;2"]), name).values.tolist() == [4, 2]


@pytest.mark.parametrize(
    ("header", "row", "chosen"),
    [
        ("solar_dni,solar_ghi", "1,2", "solar_ghi"),
        ("poa_irradiance,ghi", "1,2", "ghi"),
        ("power_mode,energy_class,PV", "eco,high,2", "PV"),
    ],
)
def test_the_ghi_comes_first_and_words_never(write, header, row, chosen):
    assert read_energy(write([header, row, row])).column == chosen


def test_words_are_not_offered_as_candidates(write):
    with pytest.raises(InputError, match=r"Candidates: 'a' \(2\), 'b' \(3\)$"):
        read_energy(write(["solar_site,a,b", "roof,1.5,2", "roof,3,4"]))


@pytest.mark.parametrize("title", [['{"site": "roof"}'], ["{", ' "site": "roof",', ' "height": 12', "}"]])
def test_a_table_may_stand_under_a_title_in_json(write, title):
    np.testing.assert_array_equal(read_energy(write([*title, HEADER, *ROWS])).values, CLIPPED)


@pytest.mark.parametrize(
    ("header", "row"), [([], "{} {:.0f}"), (["seq,value"], "{},{:.0f}"), ([], "{}\t{:.2f}")]
)
def test_numbered_rows_at_a_steady_level_may_be_packets(write, header, row):
    path = write([*header, *(row.format(n, 20 + 3 * np.sin(n)) for n in range(30))])
    with pytest.raises(InputError, match="--counter"):
        read_energy(path)
    assert read_energy(path, "2").samples == 30
    assert read_energy(write([*header, *(row.format(n, n % 3) for n in range(30))])).mean == 1
