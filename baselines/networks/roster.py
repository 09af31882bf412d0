"""The baselines of networks by name, with their settings and where each applies."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from eh_aoi_env.network import Network
    from eh_aoi_env.scenario import Scenario

# The settings of the rules. Each has a value at which it has no effect, or else it must be given.
#   level     an update starts only with this many units in the battery, or a full one
#   age       and only once the age has reached this
#   hold      1 keeps a channel for a sensor until its update is through
#   turn      slots in one turn
#   chance    of sending, in a slot in which the rule leaves it to a coin
#   resume    the chance of taking an interrupted update up again
#   frame     slots after which a sensor's own slot comes round again
#   patience  frames without success (keep-slot), or failures in a row (own-slot), before it gives that up
NEUTRAL = {"level": 0, "age": 0, "hold": 0}

CLASSICS = ("round-robin", "max-age", "max-weight", "randomised")
INDEX_POLICIES = ("index", "relax-truncate", "whittle")
TEXTBOOK, BY_KIND = "-textbook", "-by-kind"
MOST_KINDS = 6  # that are tuned one by one


class Listing(NamedTuple):
    """One baseline."""

    access: str | None  # None suits both kinds of access
    settings: tuple[str, ...] = ()
    by_kind: tuple[str, ...] = ()  # the settings that tuning chooses for each kind of sensor


_BURSTS = ("chance", "age", "level", "resume")
_OWN = ("chance", "age", "level")

ROSTER: Mapping[str, Listing] = {
    **{
        f"{name}{form}": Listing("scheduled", settings)
        for name in CLASSICS
        for form, settings in ((TEXTBOOK, ()), ("", ("level", "age", "hold")))
    },
    **dict.fromkeys(INDEX_POLICIES, Listing("scheduled")),
    "aloha": Listing("random", ("chance",)),
    "threshold-aloha": Listing("random", _OWN),
    f"threshold-aloha{BY_KIND}": Listing("random", _OWN, _OWN),
    "burst-aloha": Listing("random", _BURSTS),
    "csma": Listing("random", _BURSTS),
    f"csma{BY_KIND}": Listing("random", _BURSTS, _OWN),
    "keep-slot": Listing("random", ("frame", "patience", "chance")),
    "own-slot": Listing("random", ("frame", "patience", "age", "level")),
    "tdma": Listing(None, ("turn", "level", "age")),
}


def family_of(name: str) -> str:
    """The rule that a baseline follows, whichever way its settings are chosen."""
    return name.removesuffix(TEXTBOOK).removesuffix(BY_KIND)


def obstacle(name: str, network: "Network") -> str:
    """Why the baseline `name` cannot run in `network`, with the remedy. Empty if it can."""
    family, access = family_of(name), ROSTER[name].access
    if access not in (None, network.access):
        return f"{name} needs access={access!r}, and this network has {network.access!r}"
    if family == "csma" and not network.listening:
        return f"{name} needs listening=True; without it, use burst-aloha"
    if family == "burst-aloha" and network.feedback != "symbol":
        return f"{name} needs feedback='symbol', to learn that a symbol was lost"
    if family in ("keep-slot", "own-slot"):
        if (longer := _first(network, lambda sensor: sensor.k > 1)) is not None:
            return f"{name} needs k=1, and sensor {longer} has k={network.sensors[longer].k}"
        if network.feedback == "none":
            return f"{name} needs feedback, to learn that its slot is taken"
    return ""


def energy_obstacle(name: str, network: "Network") -> str:
    """Why a rule would never deliver in `network`, though it suits its access. Empty if it would."""
    poor = _first(network, lambda sensor: sensor.battery_capacity == sensor.sensing_cost)
    if poor is None:
        return ""
    return f"{name} needs the energy for a sample and a symbol at once; raise the capacity of sensor {poor}"


def _first(network: "Network", test: "Callable[[Scenario], bool]") -> int | None:
    """The number of the first sensor that passes `test`."""
    return next(
        (int(own[0]) for kind, own in zip(network.kinds, network.members, strict=True) if test(kind)), None
    )


def baselines_of(network: "Network") -> list[str]:
    """The baselines that a comparison shows: those that can run, and differ from the others there."""
    single_symbols = all(kind.k == 1 for kind in network.kinds)
    return [
        name
        for name, listing in ROSTER.items()
        if not obstacle(name, network)
        and not (listing.by_kind and not 1 < len(network.kinds) <= MOST_KINDS)
        and not (name == "burst-aloha" and single_symbols)
    ]
