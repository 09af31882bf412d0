"""Real sunlight and a bursty link: fit on the first half of a year, report on the second.

    python docs/results/solar_study.py results/solar

Needs the `train` and `traces` extras. See docs/solar-study.md.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from importlib.resources import files
from multiprocessing import get_context
from pathlib import Path

from threadpoolctl import threadpool_limits

from eh_aoi_env import Evaluation, InputError, Scenario, evaluate
from eh_aoi_env.agents import train
from eh_aoi_env.baselines import optimal, tune
from eh_aoi_env.baselines.comparison import Row
from eh_aoi_env.baselines.tuning import SCHEMES
from eh_aoi_env.metrics import mean_estimate
from eh_aoi_env.policy import PolicyLike
from eh_aoi_env.reporting.rows import draw_rows
from eh_aoi_env.sources import GilbertElliott, TraceHarvest
from eh_aoi_env.support.files import check_writable, write_atomically
from eh_aoi_env.support.pictures import new_figure, save_figure
from eh_aoi_env.support.tables import csv_text, settings_text
from eh_aoi_env.support.terminal import print_table

SEEDS = (0, 1, 2)
SLOTS = 2 * 10**7
OLD_AGE = 72  # six hours
HALVES = ("January to June (fitted)", "July to December (reported)")
OBSERVATIONS = {"ppo": (), "ppo with context": ("recent_harvest", "time_of_day")}

# Five-minute slots, and on average the energy and the loss of `standard`.
YEAR = TraceHarvest.from_file(str(files("pvlib") / "data/723170TYA.CSV"), rate=0.4, slots_per_sample=12)
FIRST, SECOND = YEAR.split(0.5)
LINK = GilbertElliott(good_to_bad=0.06, bad_to_good=0.14)
FITTED = Scenario(k=5, battery_capacity=64, harvest=FIRST, channel=LINK, age_threshold=OLD_AGE)


def on_both_halves(policy: PolicyLike, scenario: Scenario, seed: int = 0) -> list[Evaluation]:
    return [evaluate(policy, scenario.replace(harvest=half), SLOTS, seed) for half in (FIRST, SECOND)]


def trained(name: str, seed: int) -> list[Evaluation]:
    threadpool_limits(1)
    scenario = FITTED.replace(observe=OBSERVATIONS[name])
    return on_both_halves(train(scenario, "ppo", seed=seed), scenario, seed)


def measure() -> dict[str, list[list[Evaluation]]]:
    """For each policy, both halves' results for each of its seeds."""
    results = {}
    for name in SCHEMES:
        best = tune(name, FITTED, slots=SLOTS)
        results[f"{name} {settings_text(best.params)}".strip()] = [on_both_halves(best.policy, best.scenario)]
    coin_flips = FITTED.replace(harvest=None, channel=None, p=FIRST.mean, delta=LINK.mean)
    results["i.i.d.-optimal policy"] = [on_both_halves(optimal.solve(coin_flips).policy, FITTED)]
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        jobs = {name: [pool.submit(trained, name, seed) for seed in SEEDS] for name in OBSERVATIONS}
        return results | {name: [job.result() for job in seeds] for name, seeds in jobs.items()}


def main(out: Path) -> None:
    table_file, picture_file = out / "solar-study.csv", out / "solar-study.png"
    check_writable([table_file, picture_file], overwrite=False)
    records, table = [], []
    rows: list[list[Row]] = [[], []]
    for name, runs in measure().items():
        for half, results in enumerate(zip(*runs, strict=True)):
            records += [
                {"policy": name, "half": HALVES[half], "seed": seed, **result.to_dict()}
                for seed, result in enumerate(results)
            ]
            age, stale = results[0].age, results[0].violation_probability
            if len(results) > 1:
                age = mean_estimate([result.mean_age for result in results])
                stale = mean_estimate([result.violation_probability.mean for result in results])
            rows[half].append(Row(name, False, "simulation", age))
        table.append((name, str(rows[0][-1].age), str(age), str(stale)))

    figure = new_figure(12, 4)
    for axes, title, half_rows in zip(figure.subplots(1, 2), HALVES, rows, strict=True):
        draw_rows(axes, half_rows, title)
    write_atomically(table_file, csv_text(records), overwrite=False)
    save_figure(figure, picture_file, overwrite=False)
    print_table(("policy", *HALVES, f"P(age > {OLD_AGE}), reported"), table)


if __name__ == "__main__":
    try:
        main(Path(sys.argv[1] if len(sys.argv) > 1 else "results/solar"))
    except InputError as error:
        sys.exit(f"error: {error}")
