"""The data of the paper's comparison, and the optimum beside it."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from eh_aoi_env.baselines import optimal
from eh_aoi_env.baselines.tuning import PAPER_SCHEMES, SCHEMES, Setting, configure, integer_grid, tune
from eh_aoi_env.errors import TooLargeError
from eh_aoi_env.evaluation import evaluate
from eh_aoi_env.scenario import Scenario

RATES = (1.0, 0.7, 0.4, 0.2)

PaperPoint = dict[str, Any]

_LINE_POINTS, _SIMULATED_POINTS, _COSTLY_POINTS = 100, 8, 5
_CEILING = 1.7  # the plots against n and m end at this many times the mean age of the worst tuned scheme


def _point(name: str, scenario: Scenario, **known: Any) -> PaperPoint:
    point = {"scheme": name, "k": scenario.k, "p": scenario.p, "delta": scenario.delta}
    blank = dict.fromkeys(("n", "m", "theory", "as_published", "mean_age", "ci95", "settled"))
    return point | blank | {"renewal": scenario.renewal} | known


def _line(settings: Sequence[Setting], slots: int, seed: int) -> list[PaperPoint]:
    """A point for each setting, with its formula. A few of them, evenly spread, are also simulated."""
    simulated = integer_grid(0, len(settings) - 1, _SIMULATED_POINTS)
    points = []
    for position, setting in enumerate(settings):
        formulas = {"theory": setting.theory(), "as_published": setting.theory(as_published=True)}
        points.append(_point(setting.policy.name, setting.scenario, **setting.params, **formulas))
        if position in simulated:
            result = evaluate(setting.policy, setting.scenario, slots, seed)
            points[-1] |= {"mean_age": result.mean_age, "ci95": result.ci95, "settled": result.settled}
    return points


def against_k(scenario: Scenario, max_k: int, slots: int, seed: int) -> list[PaperPoint]:
    """The points of each scheme at its best setting, for k from 1 to `max_k`.

    With energy kept there are fewer, since few formulas hold there and tuning has to simulate.
    """
    lengths = integer_grid(1, max_k, _LINE_POINTS if scenario.renewal else _COSTLY_POINTS)
    lines = (
        [tune(name, scenario.replace(k=k), slots=slots, seed=seed) for k in lengths] for name in PAPER_SCHEMES
    )
    return [point for line in lines for point in _line(line, slots, seed)]


def yardsticks_against_k(scenario: Scenario, max_k: int) -> list[PaperPoint]:
    """The rateless optimum with renewal, or its bound with energy kept, as far as the solver has room."""
    points = []
    with suppress(TooLargeError):
        for k in integer_grid(1, max_k, _COSTLY_POINTS):
            longer = scenario.replace(k=k)
            if not scenario.renewal:
                points.append(_point("lower-bound", longer, theory=optimal.lower_bound(longer)))
            elif (solution := optimal.solve(longer)).exact:
                points.append(_point("optimal", longer, theory=solution.mean_age))
    return points


def against_setting(scenario: Scenario, slots: int, seed: int) -> list[PaperPoint]:
    """The points of each scheme along its n or m, as far as the mean age stays within the plot."""
    ceiling = _CEILING * max(tune(name, scenario).theory() or 0 for name in PAPER_SCHEMES)
    points = []
    for name in PAPER_SCHEMES:
        values = integer_grid(
            scenario.k if SCHEMES[name] == "n" else 0, round(2.5 * scenario.time_scale), _LINE_POINTS
        )
        settings = [configure(name, scenario, value) for value in (values if SCHEMES[name] else [None])]
        points += _line([setting for setting in settings if (setting.theory() or 0) <= ceiling], slots, seed)
    return points
