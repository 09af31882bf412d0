"""Logs that list the packets that arrived."""

import numpy as np
import pytest

from eh_aoi_env.errors import InputError, TooLargeError
from eh_aoi_env.traces import read_energy, read_losses, read_trace


def log(numbers):
    return ["seq,rssi", *(f"{number},-90" for number in numbers)]


def pattern(record):
    return "".join(".x"[int(lost)] for lost in record.lost)


@pytest.mark.parametrize(
    ("numbers", "expected", "caution"),
    [
        ([5, 6, 9], "..xx.", ""),
        ([9, 6, 5], "..xx.", ""),
        ([1, 1, 2, 2, 2, 4, 2, 5], "..x..", "repeated packets: 4"),
        ([0, 1, 6, 2, 3, 4, 7], ".....x..", "late"),
        ([1, 0, 2, 3], "....", "late"),
        ([253, 254, 1, 2], "..xx..", "wraps: 1"),
        ([253, 254, 0, 255, 2], "....x.", "wraps: 1"),
        ([4093, 4094, 0, 1], "..x..", "wraps: 1"),
        ([65534, 65535, 2], "..xx.", "wraps: 1"),
        ([2**32 - 2, 2**32 - 1, 1], "..x.", "wraps: 1"),
        ([900, 901, 903, 0, 2], "..x..x.", "restarts: 1"),
        ([0, 1, 2, 4, 0, 1, 3, 4, 5], "...x...x...", "restarts: 1"),
        ([5, 6, 40000, 8, 9], "..x..", "stray numbers passed over: 1"),
        ([500, 501, 0, 503, 504], "..x..", "stray numbers passed over: 1"),
        ([1, "", 3], ".x.", "without a sequence number"),
        ([1, 2, 103, 104], ".." + "x" * 100 + "..", "100 losses"),
    ],
)
def test_each_irregularity_has_its_rule(write, numbers, expected, caution):
    record = read_losses(write(log(numbers)), counter="seq")
    assert pattern(record) == expected
    assert caution in " ".join(record.cautions) if caution else not record.cautions


@pytest.mark.parametrize("size", [2**8, 2**12, 2**32])
@pytest.mark.parametrize("newest_first", [False, True])
def test_a_simulated_link_is_recovered(write, size, newest_first):
    generator = np.random.default_rng(size)
    lost = np.concatenate([[False], generator.random(5000) < 0.3, [False]])
    heard = np.repeat(np.flatnonzero(~lost), generator.integers(1, 3, (~lost).sum()))
    late = 3 * (generator.random(len(heard)) < 0.05)
    numbers = heard[np.argsort(heard + late, kind="stable")] % size
    record = read_losses(write(log(numbers[::-1] if newest_first else numbers)))
    np.testing.assert_array_equal(record.lost, lost)


@pytest.mark.parametrize(
    "lines",
    [["Sequence number;Device ID", "14;1A", "12;1A", "11;1A"], ["ACK,FCnt", "0,11", "0,12", "0,14"]],
    ids=["newest first", "a flag that is no outcome"],
)
def test_a_counter_is_known_by_its_name(write, lines):
    record = read_trace(write(lines))
    assert (pattern(record), "--counter" in record.cautions[0]) == ("..x.", True)


def test_no_pair_spans_a_restart(write):
    assert read_losses(write(log([900, 901, 0, 1]))).fit.good_to_bad.trials == 2


def test_a_counter_joins_a_column_of_outcomes(write):
    path = write(["n,crc_ok", "1,1", "2,0", "3,1", "5,1"])
    assert pattern(read_losses(path, "crc_ok", counter="n")) == ".x.x."
    assert pattern(read_losses(path, counter="n")) == "...x."


@pytest.mark.parametrize(
    ("numbers", "error", "complaint"),
    [
        ([1, 2.5], InputError, "line 3.*no sequence number"),
        ([-90, -91], InputError, "line 2.*no sequence number"),
        ([1, 2, 10**9], TooLargeError, "20,000,000"),
        ([n // 2 + 5000 * (n % 2) for n in range(40)], InputError, "several devices.*--device"),
    ],
)
def test_what_is_no_counter_is_refused(write, numbers, error, complaint):
    with pytest.raises(error, match=complaint):
        read_losses(write(log(numbers)), counter="1")


def test_one_of_several_devices_is_chosen(write):
    rows = ["007,g1,1", "b2,g1,1", "007,g2,1", "007,g1,3", "b2,g1,2"]
    path = write(["devEUI,gateway,fCnt", *rows])
    with pytest.raises(InputError, match=r"2 devices.*--device.*'007', 'b2'"):
        read_trace(path)
    with pytest.raises(InputError, match="no device 'c'"):
        read_trace(path, device="c")
    assert [pattern(read_losses(path, device=name)) for name in ("007", "7", "b2")] == [".x.", ".x.", ".."]
    assert pattern(read_losses(path, device="all")) == ".x..."
    assert pattern(read_losses(write(rows), counter="3", device="1=b2")) == ".."


def test_one_of_several_entities_is_chosen(write):
    rows = [f"light.hall,on,2024-01-01T00:{n // 60:02}:{n % 60:02}Z" for n in range(500)]
    rows += [f"sensor.pv_power,{watts},2024-01-01T0{hour}:00:00Z" for hour, watts in enumerate([5, 9, 1])]
    path = write(["entity_id,state,last_changed", *rows])
    with pytest.raises(InputError, match="2 devices"):
        read_energy(path)
    assert read_energy(path, device="sensor.pv_power").values.tolist() == [5, 9, 1]
