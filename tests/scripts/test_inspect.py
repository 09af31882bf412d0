import json

import pytest

from eh_aoi_env.scripts.cli import EXIT_BAD_INPUT, run_command

ENERGY = ["time,ghi", "10:00,-1", "10:01,4", "10:02,", "10:04,8"]
LOSSES = ["lost", *"0011100010"]


@pytest.fixture
def inspect(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        assert run_command("inspect", list(map(str, arguments))) == status
        return capsys.readouterr()

    return run


def test_json_gives_the_counts_and_draws_nothing(inspect, write, tmp_path):
    report = json.loads(inspect(write(ENERGY), "--json").out)
    expected = {"kind": "energy", "samples": 5, "missing": 2, "gap_samples": 1, "negative": 1, "mean": 4}
    assert {key: report[key] for key in expected} == expected
    assert not list(tmp_path.glob("*.png"))


def test_each_run_draws_to_a_fresh_name(inspect, write, tmp_path):
    earlier = write("old", "trace-inspect.png")
    assert "interpolated" in inspect(write(ENERGY)).out
    assert earlier.read_text() == "old"
    assert (tmp_path / "trace-inspect-2.png").read_bytes().startswith(b"\x89PNG")


def test_a_sample_file_of_pvlib_is_named_as_in_a_source(inspect):
    report = json.loads(inspect("pvlib:12839.tm2", "--json").out)
    assert (report["layout"], report["samples"], report["cautions"]) == ("TMY2", 8760, [])
    assert "'703165TY.csv'" in inspect("pvlib:703165TY", status=EXIT_BAD_INPUT).err


def test_a_named_picture_is_replaced_only_on_request(inspect, write):
    trace, picture = write(LOSSES), write("old", "losses.svg")
    assert "--overwrite" in inspect(trace, "--plot", picture, status=EXIT_BAD_INPUT).err
    output = inspect(trace, "--plot", picture, "--overwrite").out
    assert "--channel gilbert-elliott:good_to_bad=0.4,bad_to_good=0.5\n" in output
    assert "<svg" in picture.read_text()


def test_a_trace_without_losses_gives_no_channel(inspect, write):
    report = json.loads(inspect(write(["received", "1", "1", "1"]), "--json").out)
    assert (report["mean"], report["good_to_bad"], report["bad_to_good"], report["channel"]) == (
        0,
        0,
        None,
        None,
    )


def test_names_stay_text(inspect, write):
    output = inspect(write(["$\\bad{$ 日射 \x1b[31m", "1.5", "2.5"], "$^$.csv"), "--plot", "a.svg").out
    assert "$\\bad{$ 日射 \\x1b[31m" in output


def test_an_ambiguous_column_is_one_line_of_error(inspect, write):
    output = inspect(write(["a,b", "1.5,2", "3,4"]), status=EXIT_BAD_INPUT)
    assert output.out == ""
    assert output.err.splitlines()[-1].endswith("Candidates: 'a' (1), 'b' (2)")


def test_a_name_is_taken_before_the_picture_is_drawn(inspect, write, monkeypatch, tmp_path):
    from eh_aoi_env.scripts import inspect_trace

    trace = write(ENERGY)

    def draw_while_another_starts(record, title, path, overwrite):
        if path.name == "trace-inspect.png":
            inspect(trace)
        path.write_text(path.name)

    monkeypatch.setattr(inspect_trace, "draw_trace", draw_while_another_starts)
    inspect(trace)
    assert {path.read_text() for path in tmp_path.glob("*.png")} == {
        "trace-inspect.png",
        "trace-inspect-2.png",
    }


@pytest.mark.parametrize("lines", [ENERGY, ["seq,rssi", "1,-9", "1,-9", "4,-9"], ["x" * 200, "2", "1"]])
def test_the_report_fits_80_columns(inspect, write, monkeypatch, lines):
    monkeypatch.setattr("eh_aoi_env.scripts.inspect_trace.draw_trace", lambda *_, **__: None)
    assert max(map(len, inspect(write(lines)).out.splitlines())) <= 80


def test_every_guess_is_shown_with_its_option_and_can_be_overruled(inspect, write):
    trace = write(["time,kWh", *(f"1{hour}:00,{100 + 2 * hour}" for hour in range(8))])

    def report(*flags):
        return json.loads(inspect(trace, "--json", *flags).out)

    notes = " ".join(report()["notes"])
    for flag in ("--header-line", "--column", "--time-column", "--utc-offset", "--no-cumulative"):
        assert flag in notes
    assert (report()["mean"], report("--no-cumulative")["mean"]) == (1.75, 107)
    stated = report("--cumulative", "--header-line", 1, "--time-column", "time", "--resample", 7200)
    assert (stated["samples"], stated["mean"], stated["cautions"]) == (4, 3.5, [])
    assert report("--counter", "kWh")["lost"] == 7
