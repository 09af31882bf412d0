import shutil
from pathlib import Path

import numba
import pytest

import eh_aoi_env
from eh_aoi_env import Scenario, evaluate
from eh_aoi_env.baselines import BatteryThreshold, configure, optimal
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
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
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


SMALL = Scenario(k=1, p=0.7, delta=0.1, battery_capacity=2)
MEASURE = f"""
from eh_aoi_env import Scenario, evaluate
from eh_aoi_env.baselines import BatteryThreshold
small = Scenario.from_dict({SMALL.to_dict()})
print(evaluate(BatteryThreshold(2), small, 1000).mean_age)
"""


def test_results_are_the_same_where_numba_has_lost_its_private_names(python, tmp_path):
    # Once it has compiled something, Numba itself no longer looks these names up.
    program = f"""
import numba
numba.njit(lambda: 0)()
del numba.core.cpu.CPUTargetOptions, numba.core.caching.CompileResultCacheImpl
from eh_aoi_env.support import numba_internals
assert numba_internals.undocumented_options(True) == {{}}
{MEASURE}
from eh_aoi_env.sources.uniforms import flip
print(type(flip._cache).__name__)
"""
    age, kind = python(program, NUMBA_CACHE_DIR=str(tmp_path / "cache")).split()
    assert (float(age), kind) == (evaluate(BatteryThreshold(2), SMALL, 1000).mean_age, "FunctionCache")
    assert list((tmp_path / "cache").rglob("*.nbc"))


def test_kernels_give_the_same_numbers_as_plain_python(python):
    program = f"""{MEASURE}
from eh_aoi_env import Network
from eh_aoi_env.baselines import configure, optimal
print(optimal.solve(small).mean_age)
pair = Network([small] * 2)
print(evaluate(configure("max-age", pair).policy, pair, 100).mean_age)
"""
    pair = eh_aoi_env.Network([SMALL] * 2)
    compiled = [
        evaluate(BatteryThreshold(2), SMALL, 1000).mean_age,
        optimal.solve(SMALL).mean_age,
        evaluate(configure("max-age", pair).policy, pair, 100).mean_age,
    ]
    assert list(map(float, python(program, NUMBA_DISABLE_JIT="1").split())) == pytest.approx(compiled)


def test_an_edit_to_a_file_of_constants_compiles_a_kernel_again(python, tmp_path):
    package = tmp_path / "eh_aoi_env"
    shutil.copytree(Path(eh_aoi_env.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "probe.py").write_text(
        "from eh_aoi_env.constant import VALUE\nfrom eh_aoi_env.support.jit import kernel\n"
        "@kernel\ndef value():\n    return VALUE\n"
    )
    program, cache = "from eh_aoi_env.probe import value; print(value())", tmp_path / "kernels"
    for value in (1, 22):
        (package / "constant.py").write_text(f"VALUE = {value}\n")
        assert python(program, NUMBA_CACHE_DIR=str(cache)) == str(value)
    assert len(list(cache.rglob("*.nbc"))) == 1
