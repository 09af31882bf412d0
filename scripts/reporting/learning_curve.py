"""An agent's progress, against the tuned schemes and the optimum."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from eh_aoi_env.agents import Agent
from eh_aoi_env.reporting.row import Row
from eh_aoi_env.reporting.rows import age_text
from eh_aoi_env.support.pictures import new_figure, wrapped_title


def learning_curve(agent: Agent, marks: Sequence[Row]) -> Figure:
    figure = new_figure(8.5, 4.6)
    axes = figure.subplots()
    steps, ages, spreads = np.array(agent.training.history, np.float64).reshape(-1, 3).T
    axes.plot(steps, ages, color="tab:blue", label=f"{agent.training.algo}, while exploring")
    axes.fill_between(steps, ages - spreads, ages + spreads, color="tab:blue", alpha=0.25, lw=0)
    levels = [(row, row.age.mean) for row in marks if row.age is not None]
    for colour, (row, age) in enumerate(levels, 1):
        style = (
            {"color": f"C{colour}", "ls": "--"}
            if row.method == "simulation"
            else {"color": "black", "ls": "-"}
        )
        axes.axhline(age, lw=1, label=f"{row.policy} {age_text(row)}", **style)  # type: ignore[arg-type]
    shown = [age for _, age in levels] + ages[-1:].tolist()
    axes.set(xlabel="steps", ylabel="mean age (slots), with 95% interval", xlim=(0, None))
    if shown:
        axes.set_ylim(0.93 * min(shown), 1.1 * max(shown))
    axes.xaxis.set_major_formatter(EngFormatter())
    axes.set_title(wrapped_title(str(agent.scenario)), fontsize=10)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize=9, frameon=False)
    return figure
