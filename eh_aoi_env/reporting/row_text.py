"""The parts of a row, as text."""

from eh_aoi_env.metrics import Estimate
from eh_aoi_env.reporting.row import Row, Status
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.support.tables import settings_text

SCHEME_NAMES = {
    "mds-be": "MDS code, best effort",
    "mds-st": "MDS code, save and transmit",
    "rc-be": "rateless code, best effort",
    "rc-st": "rateless code, save and transmit",
}


def energy_text(renewal: bool) -> str:
    return "renewal" if renewal else "kept"


def setting_text(row: Row, asked: Scenario | None = None) -> str:
    """The row's parameters, and its code where `asked` names another and no `n` tells."""
    recoded = asked and row.scenario and asked.coding == "mds" and row.scenario.coding != "mds"
    return ", ".join(filter(None, ("rateless" if recoded else "", settings_text(row.params))))


def gap_text(gap: Estimate | None) -> str:
    if gap is None:
        return ""
    if abs(gap.mean) >= 100:
        return f"{1 + gap.mean:.3g} times"
    return f"{gap.mean:+.2%} ± {gap.ci95:.2%}".replace("% ±", " ±").replace("inf%", "inf")


def _number_text(row: Row, value: Estimate, objective: str) -> str:
    if row.is_yardstick(objective):
        digits = ".3f" if objective == "age" else ".5g"
        return f"{value.mean:{digits}} ({'bound' if row.method == 'bound' else 'exact'})"
    return f"{value.mean:.5g} ({row.status})" if row.status == Status.NOT_SETTLED else str(value)


def age_text(row: Row) -> str:
    if row.age is None:
        return "" if row.status == Status.OK else str(row.status)
    return _number_text(row, row.age, "age")


def penalty_text(row: Row) -> str:
    return "" if row.penalty is None else _number_text(row, row.penalty, "penalty")


def penalty_name(scenario: Scenario) -> str:
    if scenario.age_penalty == "threshold":
        return f"the share of time with an age over {scenario.age_threshold}"
    return "the time average of the squared age" if scenario.age_penalty == "quadratic" else "the mean age"
