"""An agent's progress, against the tuned schemes and the optimum."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from eh_aoi_env.agents.trained import Trained
from eh_aoi_env.reporting import Row, Status
from eh_aoi_env.reporting.symbols import OBJECTIVE_LABELS, with_symbols
from eh_aoi_env.support.pictures import column_figure, legend_below, line_style, paper_style, wrapped_title


@paper_style()
def learning_curve(agent: Trained, marks: Sequence[Row]) -> Figure:
    """The agent's mean age while it trained, with a level line for each row of `marks`."""
    title = str(agent.scenario) + ("; on the part that is fitted" if agent.scenario.split else "")
    title = wrapped_title(with_symbols(title))
    figure = column_figure(3.2 + 0.13 * title.count("\n"))
    axes = figure.subplots()
    steps, ages, spreads = np.array(agent.training.history, np.float64).reshape(-1, 3).T
    colour = line_style(0)["color"]
    axes.plot(steps, ages, color=colour, lw=1.3, label=f"{agent.training.algo}, while exploring")
    axes.fill_between(steps, ages - spreads, ages + spreads, color=colour, alpha=0.25, lw=0)
    levels = [(row, row.age.mean) for row in marks if row.age is not None and row.status == Status.OK]
    for place, (row, age) in enumerate(sorted(levels, key=lambda level: -level[1]), 1):
        style = (
            line_style(0, marker="", color="black", lw=0.6)
            if row.is_yardstick()
            else line_style(place, marker="")
        )
        axes.axhline(age, label=f"{row.policy}, {age:.4g}", **style)
    shown = [age for _, age in levels] + ages[-1:].tolist()
    axes.set(xlabel="steps", ylabel=f"{OBJECTIVE_LABELS['age']}, 95% interval", xlim=(0, None))
    if shown:
        axes.set_ylim(0.93 * min(shown), 1.1 * max(shown))
    axes.xaxis.set_major_formatter(EngFormatter())
    figure.suptitle(title)
    legend_below(axes, 2)
    return figure
