"""When a policy starts an update, over battery and age."""

import math
from collections.abc import Mapping
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from eh_aoi_env import forecast, slot
from eh_aoi_env.evaluation.playing import play
from eh_aoi_env.policy import Policy, PolicyLike
from eh_aoi_env.reporting.symbols import with_symbols
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.support.pictures import column_figure, legend_below, paper_style, whole_ticks, wrapped_title
from eh_aoi_env.support.tables import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from eh_aoi_env.baselines.optimal.solution import Solution

Forecasts = dict[str, float]

_COLOURS = {"save": "#dde3ea", "start an update": "#3f7fbd"}
_WATCHED_SLOTS, _WATCHED_LANES = 2000, 64


def situations(scenario: Scenario) -> dict[str, Forecasts]:
    """The forecasts at which a policy is shown, each under its description."""
    shared: Forecasts = {}
    if "loss_forecast" in scenario.observe:  # what it returns to while nothing is sent
        channel = scenario.forecast_chain("channel")
        shared["loss_forecast"] = forecast.chance(channel, channel.share_high)
    if "harvest_forecast" not in scenario.observe:
        return {"long after the last symbol" if shared else "": shared}
    chain = scenario.forecast_chain("harvest")
    return {
        name: shared
        | {"harvest_forecast": forecast.chance(chain, forecast.after_seen(chain, chain.share_high, came))}
        for name, came in (("after an arrival", True), ("after none", False))
    }


def starts(
    policy: Policy, solution: "Solution", ages: int, forecasts: Forecasts | None = None
) -> NDArray[np.bool_]:
    """[battery, age]: whether `policy`, which has no memory, starts an update when none is in flight."""
    forecasts = forecasts or next(iter(situations(solution.scenario).values()))
    context = [forecasts.get(name, 0.0) for name in getattr(policy, "scenario", solution.scenario).observe]
    observations = np.tile(
        np.array([0, 0, 0, 0, *context], np.float32), (solution.policy.grid.batteries, ages, 1)
    )
    observations[..., 0], observations[..., 2] = np.indices(observations.shape[:2])
    actions, _ = policy.predict(observations.reshape(-1, observations.shape[2]))
    return np.asarray(actions.reshape(-1, ages) != slot.SAVE)


def trusted_ages(solution: "Solution") -> int:
    """Near the truncation the age stops growing, which bends the policy, so only the first half is shown."""
    return solution.max_age // 2


def starting_ages(solution: "Solution", forecasts: Forecasts | None = None) -> list[int | None]:
    """For each battery level, the least age from which the solution's policy always starts."""
    table = starts(solution.policy, solution, trusted_ages(solution), forecasts)
    return [len(row) - int(np.cumprod(row[::-1]).sum()) if row[-1] else None for row in table]


def thresholds_table(solution: "Solution") -> Table:
    columns = {name: starting_ages(solution, each) for name, each in situations(solution.scenario).items()}
    rows, later = [], f"not before {trusted_ages(solution)}"
    for ages, group in groupby(enumerate(zip(*columns.values(), strict=True)), key=lambda pair: pair[1]):
        first, *rest = (battery for battery, _ in group)
        rows.append(
            (
                f"{first}-{rest[-1]}" if rest else str(first),
                *(later if age is None else str(age) for age in ages),
            )
        )
    lead = "starts from age" if len(columns) > 1 else "starts an update from age"
    return Table(("battery", *(f"{lead}, {name}".strip(", ") for name in columns)), rows)


def _watched(policy: PolicyLike, scenario: Scenario, shape: tuple[int, ...]) -> NDArray[np.float64]:
    """[battery, age]: the share of idle slots in which `policy` started; NaN where it never was."""
    visits, started = np.zeros((2, *shape))
    for state, actions, _, _ in play(policy, scenario, _WATCHED_SLOTS, 0, _WATCHED_LANES):
        seen = (state[slot.UPDATE_AGE] == 0) & (state[slot.BATTERY] < shape[0]) & (state[slot.AGE] < shape[1])
        places = state[slot.BATTERY, seen], state[slot.AGE, seen]
        np.add.at(visits, places, 1)
        np.add.at(started, places, actions[seen] != slot.SAVE)
    return np.where(visits > 0, started / np.maximum(visits, 1), np.nan)


def _can_be_asked(policy: Any, solution: "Solution") -> bool:
    """Agents and solutions have no memory, so they can be asked about any state that the map fixes."""
    return (
        isinstance(policy, Policy)
        and hasattr(policy, "scenario")
        and set(policy.scenario.observe) <= set(solution.scenario.observe)
    )


def _draw(axes: "Axes", shares: NDArray[Any], title: str) -> list[Any]:
    from matplotlib.colors import LinearSegmentedColormap
    from matplotlib.patches import Patch

    colours = LinearSegmentedColormap.from_list("starts", list(_COLOURS.values()))
    axes.imshow(shares, cmap=colours, vmin=0, vmax=1, origin="lower", aspect="auto", interpolation="none")
    axes.set(xlabel="age (slots)", ylabel="battery (units)", title=wrapped_title(title, 46))
    whole_ticks(axes.xaxis)
    whole_ticks(axes.yaxis)
    return [Patch(color=colour, label=label) for label, colour in _COLOURS.items()]


def _shown(solution: "Solution", forecasts: Forecasts | None = None) -> NDArray[np.bool_]:
    return starts(
        solution.policy, solution, min(math.ceil(3 * solution.mean_age), trusted_ages(solution)), forecasts
    )


def _own_title(solution: "Solution", situation: str) -> str:
    value = solution.mean_age if solution.objective == "age" else solution.mean_penalty
    name = f"{'optimal' if solution.exact else 'planner'}, mean {solution.objective} {value:.5g}"
    return ", ".join(filter(None, (name, situation)))


def draw_solution(axes: "Axes", solution: "Solution") -> None:
    legend_below(
        axes,
        2,
        _draw(axes, _shown(solution), _own_title(solution, next(iter(situations(solution.scenario))))),
    )


@paper_style()
def policy_map(solution: "Solution", others: Mapping[str, PolicyLike]) -> "Figure":
    """The solution in each situation, and then `others`: in the first situation, or as seen at play."""
    cases = situations(solution.scenario)
    title = wrapped_title(f"With no update in flight: {with_symbols(str(solution.scenario))}")
    figure = column_figure(0.45 + 0.13 * title.count("\n") + 1.9 * (len(cases) + len(others)))
    panels = iter(figure.subplots(len(cases) + len(others), squeeze=False).flat)
    for name, forecasts in cases.items():
        handles = _draw(axes := next(panels), _shown(solution, forecasts), _own_title(solution, name))
    best, crosses = _shown(solution), []
    for (name, policy), axes in zip(others.items(), panels, strict=True):
        if _can_be_asked(policy, solution):
            theirs = starts(policy, solution, best.shape[1])  # type: ignore[arg-type]
            _draw(axes, theirs, ", ".join(filter(None, (name, next(iter(cases))))))
            batteries, ages = np.nonzero(theirs != best)
            crosses = axes.plot(ages, batteries, "kx", ms=2.5, mew=0.5, label="differs")
        else:
            _draw(
                axes, _watched(policy, solution.scenario, best.shape), f"{name}, at play; white: never there"
            )
    legend_below(axes, 3, handles + crosses)
    figure.suptitle(title)
    return figure
