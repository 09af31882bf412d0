import pytest
from numba.core import config

from eh_aoi_env.support.compiling import announcing
from eh_aoi_env.support.jit import kernel


def fresh_kernel():
    def triple(number):
        return 3 * number

    return kernel(triple)


def announcements(*arguments):
    calls = []
    with announcing(lambda: calls.append(1)):
        assert [fresh_kernel()(number) for number in arguments] == [3 * number for number in arguments]
    return len(calls)


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path))
    return tmp_path


def test_compiling_is_announced_once_and_loading_is_not(cache):
    assert announcements(2, 0.5) == 1
    assert announcements(2, 0.5) == 0


def test_nothing_is_announced_after_the_block(cache):
    with announcing(pytest.fail):
        pass
    assert fresh_kernel()(2) == 6


def with_a_hole(data):
    start = max(data.find(b"ELF"), 0) + 64
    return data[:start] + bytes(64) + data[start + 64 :]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize(
    "damage", [lambda data: b"", lambda data: data[: len(data) // 2], lambda data: data[::-1], with_a_hole]
)
def test_a_damaged_cache_is_rebuilt(cache, suffix, damage):
    announcements(2)
    (path,) = cache.rglob(f"*.{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    assert announcements(2) == 1
    assert announcements(2) == 0


def test_code_for_other_types_is_not_loaded(cache):
    announcements(2, 0.5)
    for_integers, for_floats = sorted(cache.rglob("*.nbc"))
    for_floats.write_bytes(for_integers.read_bytes())
    assert announcements(0.5) == 1


def test_announcing_loads_no_numba(python):
    assert python("import sys, eh_aoi_env.support.compiling; print('numba' in sys.modules)") == "False"
