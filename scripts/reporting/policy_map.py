"""When a policy starts an update, over battery and age."""

import math
from collections.abc import Mapping

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from eh_aoi_env.baselines.optimal import Solution
from eh_aoi_env.policy import Policy
from eh_aoi_env.slot import SAVE
from eh_aoi_env.support.pictures import literal, new_figure

_COLOURS = {"save": "#e9edf2", "start an update": "#4c8fcb"}


def starts(policy: Policy, solution: Solution, ages: int) -> NDArray[np.bool_]:
    """[battery, age]: whether `policy` starts an update when none is in flight."""
    observations = np.zeros((solution.policy.grid.batteries, ages, 4), np.float32)
    observations[..., 0], observations[..., 2] = np.indices(observations.shape[:2])
    actions, _ = policy.predict(observations.reshape(-1, 4))
    return np.asarray(actions.reshape(-1, ages) != SAVE)


def trusted_ages(solution: Solution) -> int:
    """Near the truncation the age stops growing, which bends the policy, so only the first half is shown."""
    return solution.max_age // 2


def starting_ages(solution: Solution) -> list[int | None]:
    """For each battery level, the least age from which the optimal policy always starts."""
    table = starts(solution.policy, solution, trusted_ages(solution))
    return [len(row) - int(np.cumprod(row[::-1]).sum()) if row[-1] else None for row in table]


def policy_map(solution: Solution, others: Mapping[str, Policy]) -> Figure:
    policies = {f"optimal: mean age {solution.mean_age:.3f}": solution.policy, **others}
    ages = min(math.ceil(3 * solution.mean_age), trusted_ages(solution))
    figure = new_figure(1.4 + 4.6 * len(policies), 4.4)
    panels = figure.subplots(1, len(policies), sharey=True, squeeze=False)[0]
    best = starts(solution.policy, solution, ages)
    for axes, (name, policy) in zip(panels, policies.items(), strict=True):
        colours = ListedColormap(list(_COLOURS.values()))
        axes.imshow(
            starts(policy, solution, ages), cmap=colours, vmin=0, vmax=1, origin="lower", aspect="auto"
        )
        if policy is not solution.policy:
            batteries, differing_ages = np.nonzero(starts(policy, solution, ages) != best)
            axes.scatter(
                differing_ages, batteries, s=8, marker="x", lw=0.7, color="black", label="not as the optimum"
            )
        axes.set(xlabel="age (slots)")
        axes.set_title(literal(name[-50:]), fontsize=10)
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    panels[0].set(ylabel="battery (units)")
    handles = [Patch(color=colour, label=label) for label, colour in _COLOURS.items()]
    figure.legend(
        handles=handles + panels[-1].get_legend_handles_labels()[0],
        loc="outside lower center",
        ncols=3,
        frameon=False,
    )
    figure.suptitle(literal(f"With no update in flight: {solution.scenario}"), fontsize=10, wrap=True)
    return figure
