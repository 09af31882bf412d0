from pathlib import Path

import pytest

from eh_aoi_env import InputError, Scenario
from eh_aoi_env.scoring.gaps import RECORDED_RESULTS
from eh_aoi_env.sweeps.sweep_file import read_sweep

GRID = """# für später
policies = ["rc-st", "ppo"]
seeds = [3, 4]

[[scenarios]]
name = "standard"
p = [0.2, 0.4]
battery_capacity = [8, "none"]

[train.ppo]
steps = 1e4
"""
BASE = 'policies = ["rc-be"]\nscenarios = ["standard"]\n'


def read(tmp_path, text, **saving):
    path = tmp_path / "grid.toml"
    path.write_text(text, **saving)
    return read_sweep(path)


def keys(sweep):
    return [cell.key for cells in sweep.values() for cell in cells]


def test_lists_are_axes(tmp_path):
    sweep = read(tmp_path, GRID)
    assert len(set(keys(sweep))) == 16
    last = sweep["standard p=0.4, battery_capacity=None"][-1]
    assert (last.scenario, last.training.seed, last.training.steps) == (Scenario(), 4, 10_000)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_windows_files_give_the_same_cells(tmp_path, encoding):
    assert keys(read(tmp_path, GRID, encoding=encoding, newline="\r\n")) == keys(read(tmp_path, GRID))


def test_a_key_changes_with_all_that_determines_the_cell(tmp_path):
    def key(trace="1\n2", top="", scenario="", training=""):
        (tmp_path / "sun.csv").write_text(f"GHI\n{trace}\n")
        harvest = '{kind = "trace", file = "sun.csv", rate = 0.4, slots_per_sample = 2}'
        text = (
            f'policies = "ppo"\n{top}\n[scenarios]\nharvest = {harvest}\n{scenario}\n[train.ppo]\n{training}'
        )
        return keys(read(tmp_path, text))[0]

    changes = [
        {"trace": "2\n1"},
        {"top": "seeds = [1]"},
        {"top": "slots = 1e6"},
        {"scenario": "sensing_cost = 1"},
    ]
    changes += [{"training": "steps = 1e6"}, {"training": "gamma = 0.9"}, {}]
    assert len({key(**change) for change in changes}) == len(changes)
    assert key(scenario='label = "mine"\nk = 5.0') == key()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BASE + "sedes = 3", "did you mean 'seeds'"),
        (BASE + "seeds = [1, 1]", "holds 1 2 times"),
        (BASE + "seeds = [-1]", "seed must"),
        (BASE + "slots = 'many'", "slots must"),
        (BASE + "[train.ppo]", "no effect"),
        (BASE + "seeds = ", "not valid TOML"),
        (BASE.replace("rc-be", "rc_be"), "did you mean 'rc-be'"),
        (BASE.replace("standard", "standrad"), "did you mean 'standard'"),
        (BASE.replace('["rc-be"]', "[]"), "empty"),
        (BASE.replace("rc-be", "ppo") + "[train.ppo]\nstep = 5", "did you mean 'steps'"),
        ('policies = ["rc-be"]', "scenarios is missing"),
        ('policies = ["rc-be"]\n[[scenarios]]\ndetla = 0.1', "did you mean 'delta'"),
        ('policies = ["rc-be"]\n[[scenarios]]\np = [0.5, 1.5]', "p must .* 1.5"),
        ('policies = ["rc-be"]\n[[scenarios]]\nseeds = 2', "move it above"),
        (BASE + "seeds = 1e15", "1,000,000,000,000,000 cells"),
        (
            'policies = "rc-be"\n[scenarios]\n' + "".join(f"{key} = {[*range(1000)]}\n" for key in "knp"),
            "1,000,000,000 cells",
        ),
    ],
    ids=lambda value: value[-25:],
)
def test_mistakes_are_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_the_recorded_results_belong_to_the_sweep_files():
    folder = Path(__file__).parents[2] / "docs" / "results"
    for name in (path.stem for path in folder.glob("*.toml")):
        recorded = (RECORDED_RESULTS if name == "benchmark" else folder / f"{name}-results.csv").read_text()
        cells = [cell for cells in read_sweep(folder / f"{name}.toml").values() for cell in cells]
        assert len(recorded.splitlines()) == len(cells) + 1
        # A learner's key holds the installed torch too, which differs between machines.
        assert all(cell.key in recorded for cell in cells if cell.training is None)
