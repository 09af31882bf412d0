"""Logs of several devices are never read as one, whatever their columns are called."""

import re
import warnings

import numpy as np
import pytest

from eh_aoi_env import Scenario
from eh_aoi_env.errors import InputError
from eh_aoi_env.traces import read_energy, read_losses


def network_log(header="time,origin,seq,rssi", starts=(0, 0, 0), packets=60, loss=0.2, retries=0.0):
    """The lines of a sink's log, and each node's true losses. No node loses its first or last packet."""
    generator = np.random.default_rng(len(starts))
    lost = generator.random((len(starts), packets)) < loss
    lost[:, [0, -1]] = False
    rows = [
        (
            10 * packet + 9 * generator.random(),
            f"n{node}",
            (start + packet) % 256,
            generator.integers(-90, -80),
        )
        for node, start in enumerate(starts)
        for packet in np.flatnonzero(~lost[node])
        for _ in range(1 + (generator.random() < retries))
    ]
    return [header, *("{:.3f},{},{},{}".format(*row) for row in sorted(rows))], lost


NETWORKS = {
    "in step": {},
    "seven nodes": {"starts": [0] * 7, "loss": 0.1},
    "short": {"starts": (0, 0), "packets": 12, "loss": 0.1},
    "two lossy nodes": {"starts": (0, 0), "loss": 0.5},
    "started apart": {"starts": (0, 7, 30)},
    "side by side": {"starts": (0, 60)},
    "far apart": {"starts": (0, 100, 180)},
    "wrapping": {"starts": (0, 3, 200), "packets": 300},
    "with retries": {"starts": [0] * 4, "retries": 0.1},
}


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("network", NETWORKS)
def test_the_column_of_senders_is_found_by_its_effect(write, network, newest_first):
    (header, *rows), lost = network_log(**NETWORKS[network])
    path = write([header, *(rows[::-1] if newest_first else rows)])
    with pytest.raises(InputError, match=r"several times over.*--device origin=VALUE.*--device origin=all"):
        read_losses(path)
    for device in ("all", "origin=all"):
        pooled = read_losses(path, device=device)
        assert (pooled.samples, pooled.lost.sum()) == (lost.size, lost.sum())
        assert pooled.fit.good_to_bad.trials + pooled.fit.bad_to_good.trials == lost.size - len(lost)
    np.testing.assert_array_equal(read_losses(path, device="origin=n1").lost, lost[1])


@pytest.mark.parametrize("network", ["in step", "two lossy nodes", "started apart", "side by side"])
def test_senders_that_no_column_names_are_still_noticed(write, network):
    lines = [re.sub(",(origin|n.)", "", line) for line in network_log(**NETWORKS[network])[0]]
    for device in (None, "all"):
        with pytest.raises(InputError, match=r"several times over.*--one-device"):
            read_losses(write(lines), device=device)


def test_senders_that_follow_one_another_with_overlapping_numbers_are_noticed(write):
    rows = [f"{node},{number}" for node, start in [("a", 100), ("b", 105)] for number in range(start, 150)]
    with pytest.raises(InputError, match="--device origin=all"):
        read_losses(write(["origin,seq", *rows]))
    for device in ("all", "origin=all"):
        assert read_losses(write(["origin,seq", *rows]), device=device).samples == 95


def test_senders_that_follow_one_another_with_numbers_apart_are_noticed(write):
    rows = [f"{node},{start + step}" for node, start in [("a", 0), ("b", 40)] for step in (0, 1, 2, 4, 5)]
    path = write(["board,seq", *rows])
    assert "--device board=all" in " ".join(read_losses(path).cautions)
    assert read_losses(path, device="all").lost.tolist() == [0, 0, 0, 1, 0, 0] * 2


def test_a_column_of_senders_may_have_a_name_like_that_of_a_time(write):
    lines, lost = network_log("time,tag,seq,rssi")
    assert read_losses(write(lines), device="all").lost.sum() == lost.sum()


def test_the_name_of_the_sink_does_not_vouch_for_one_sender(write):
    header, *rows = network_log()[0]
    with pytest.raises(InputError, match="--device origin=all"):
        read_losses(write([f"device,{header}", *(f"sink,{row}" for row in rows)]))


def test_bare_numbers_that_repeat_are_not_taken_for_rows_written_twice(write):
    with pytest.raises(InputError, match="several times over"):
        read_losses(write([line.split(",")[2] for line in network_log()[0]]))
    (header, *rows), lost = network_log(starts=[0])
    doubled = read_losses(write([header, *np.repeat(rows, 2)]))
    np.testing.assert_array_equal(doubled.lost, lost[0])


def test_the_receivers_of_one_sender_are_merged(write):
    lines, lost = network_log("time,heard_by,seq,rssi", loss=0.5)
    np.testing.assert_array_equal(read_losses(write(lines), one_device=True).lost, lost.all(axis=0))
    by_gateways = read_losses(write(["time,gateway,seq,rssi", *lines[1:]]))
    np.testing.assert_array_equal(by_gateways.lost, lost.all(axis=0))
    assert "once for each value of 'gateway'" in " ".join(by_gateways.cautions)


def test_a_link_is_chosen_by_both_of_its_ends(write):
    (header, *rows), lost = network_log("time,dst,seq,rssi")
    path = write([f"src,{header}", *(f"{source},{row}" for row in rows for source in "12")])
    for device in ("2", "all"):
        with pytest.raises(InputError, match=rf"--device src={device}\+dst=VALUE"):
            read_losses(path, device=device)
    merged = read_losses(path, device="src=all", one_device=True)
    assert (merged.samples, merged.lost.sum()) == (120, 2 * lost.all(axis=0).sum())
    np.testing.assert_array_equal(read_losses(path, device="src=2+dst=n1").lost, lost[1])
    assert read_losses(path, device="src=all+dst=all").lost.sum() == 2 * lost.sum()


@pytest.mark.parametrize("retries", [0, 0.1])
def test_one_sender_raises_no_alarm(write, retries):
    lines, lost = network_log(starts=[0], packets=400, retries=retries)
    record = read_losses(write(lines), counter="seq")
    np.testing.assert_array_equal(record.lost, lost[0])
    assert "several" not in " ".join(record.cautions)


def test_pooled_outcomes_keep_each_devices_bursts(write):
    rows = [f"{node},{packet},{int(node == 'a')}" for packet in range(20) for node in "ab"]
    path = write(["origin,seq,lost", *rows])
    assert "--device origin=all" in read_losses(path).cautions[0]
    record = read_losses(path, device="all")
    assert (record.mean, record.fit.good_to_bad.count, record.cautions) == (0.5, 0, ())


@pytest.mark.parametrize("name", ["007", "00:12:4b:00", "a+b", "QUJD==", "one, two", "1e3"])
def test_each_sensor_replays_its_own_device(write, name):
    lines, lost = network_log("time,node,seq,rssi")
    path = write([line.replace("n1", f'"{name}"') for line in lines])
    forms = [f"trace:{path},device={name},counter=seq", f"trace:{path},counter=seq,device=node={name}"]
    with warnings.catch_warnings(action="error"):
        for form in [*forms, {"kind": "trace", "file": str(path), "counter": 3, "device": name}]:
            np.testing.assert_array_equal(Scenario(channel=form).channel.rates, lost[1])


def stations_log(offsets, in_blocks):
    rows = [
        (600 * step + offset, f"s{station}", round((1 + 3 * station) * (20 + 10 * np.sin(step / 9))))
        for station, offset in enumerate(offsets)
        for step in range(50)
    ]
    ordered = rows if in_blocks else sorted(rows)
    return ["time,where,power", *(f"{1_700_000_000 + time},{name},{watts}" for time, name, watts in ordered)]


@pytest.mark.parametrize("resample", [None, 600])
@pytest.mark.parametrize("in_blocks", [False, True])
@pytest.mark.parametrize("offsets", [(0, 0), (0, 0, 0), (0, 7), (0, 300), (0, 200, 400)])
def test_stations_that_cover_one_period_are_not_merged(write, offsets, in_blocks, resample):
    path = write(stations_log(offsets, in_blocks))
    with pytest.raises(InputError, match=r"times run several times over.*--device (where|COLUMN)=VALUE"):
        read_energy(path, resample=resample)
    record = read_energy(path, device="where=s1", resample=resample)
    assert (record.samples, record.values[0], record.sample_seconds) == (50, 80, 600)


def test_one_station_raises_no_alarm(write):
    generator = np.random.default_rng(0)
    clear = generator.random(200) < 0.5
    rows = [
        f"{np.datetime64('2021-06-01T00:00') + 30 * step},{step % 2},{sky},{step % 7 + 90 * sky}"
        for step, sky in enumerate(clear.astype(int))
    ]
    for ordered in (rows, rows[100:] + rows[:100], rows[:120] + rows[80:], generator.permutation(rows)):
        record = read_energy(write(["time,half,sky,power", *ordered]))
        assert (record.samples, "several" in " ".join(record.cautions)) == (200, False)


@pytest.mark.parametrize("stamps", [("20210601", "20210602"), ("202106010000", "202106010010")])
def test_stations_with_compact_stamps_are_not_joined(write, stamps):
    rows = [f"{station};{stamp};{station}" for station in (44, 73) for stamp in stamps]
    with pytest.raises(InputError, match="2 devices"):
        read_energy(write(["STATIONS_ID;MESS_DATUM;GS_10", *rows]), "GS_10")
    with pytest.raises(InputError, match="--device"):
        read_energy(write(["STN;MESS_DATUM;GS_10", *rows]), "GS_10")
