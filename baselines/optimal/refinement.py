"""Finding a resolution that is fine enough: along each axis, until the answer stands still."""

from dataclasses import replace
from typing import NamedTuple

from eh_aoi_env.baselines.optimal.bellman import Actions
from eh_aoi_env.baselines.optimal.fixed_point import allowance
from eh_aoi_env.baselines.optimal.problem import Bracket
from eh_aoi_env.baselines.optimal.resolution import DETAILS, Resolution
from eh_aoi_env.baselines.optimal.search import Search, Stage

_ROUGH = 100  # ages that are right to so many tolerances will do for trying the other axes


class Answer(NamedTuple):
    stage: Stage
    table: Actions
    bracket: Bracket  # its high end is raised by the last move along each axis
    settled: bool  # False if memory ran out first


class Walk(NamedTuple):
    """Stages along one axis. If it has `settled`, the last adds nothing to the one before it."""

    stages: list[Stage]
    settled: bool
    last_move: float = 0.0


def walk(search: Search, stage: Stage, axis: str, price: float = 0.0) -> Walk:
    stages = [stage]
    while (finer := stages[-1].resolution.finer(axis)) != stages[-1].resolution:
        if not search.fits(finer):
            return Walk(stages, settled=False)
        stages.append(search.solve_at(finer, stages[-1].guess, price))
        if (move := _move(*stages[-2:])) <= allowance(search.tolerance, stages[-1].bracket.low):
            return Walk(stages, True, move)
    return Walk([*stages, stages[-1]], settled=True)


def refine(search: Search, first: Resolution, price: float = 0.0) -> Answer:
    """The ages come first. Each other axis is then tried alone, so that only the last problem is large."""
    ages = walk(search, search.solve_at(first, price=price), "ages", price)
    last = ages.stages[-1]
    rough = next(
        s for s in ages.stages if _move(s, last) <= allowance(_ROUGH * search.tolerance, last.bracket.low)
    )
    axes = [axis for axis in DETAILS if rough.resolution.finer(axis) != rough.resolution]
    details = {axis: walk(search, rough, axis, price) for axis in axes}
    walks = [ages, *details.values()]
    settled, missing = all(each.settled for each in walks), ages.last_move
    if details:
        chosen = {
            axis: each.stages[: -1 if each.settled else None]
            for axis, each in {"ages": ages, **details}.items()
        }
        while not search.fits(resolution := _combined(chosen)):
            settled = False
            steps = [stages for stages in chosen.values() if len(stages) > 1]
            min(steps, key=lambda stages: _move(*stages[-2:])).pop()
        corrections = [(rough.guess, chosen[axis][-1].guess) for axis in details]
        last = search.solve_at(resolution, chosen["ages"][-1].guess, price, corrections)
        # The last steps were not taken, and those after them would add less than they do.
        missing = 2 * sum(each.last_move for each in walks)
    low = max(stage.bracket.low for stages in ([last], *(each.stages for each in walks)) for stage in stages)
    return Answer(last, search.last_table, Bracket(low, max(last.bracket.high + missing, low)), settled)


def _combined(chosen: dict[str, list[Stage]]) -> Resolution:
    finest = {axis: getattr(stages[-1].resolution, axis) for axis, stages in chosen.items() if axis != "ages"}
    return replace(chosen["ages"][-1].resolution, **finest)


def _move(one: Stage, other: Stage) -> float:
    return abs(one.bracket.middle - other.bracket.middle)
