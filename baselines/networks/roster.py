"""The baselines of networks and of models by name: where each applies, its settings, and their grids."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from eh_aoi_env.baselines.networks import random_access, schedulers
from eh_aoi_env.baselines.networks.sender import Sender, Threshold
from eh_aoi_env.baselines.search_space import Params, Space, range_grid, whole_grid
from eh_aoi_env.errors import CannotRunError, InputError
from eh_aoi_env.policy import NetworkPolicy, observed_names
from eh_aoi_env.rule import ByKind, Rule
from eh_aoi_env.scenario import MAX_COUNT, Scenario
from eh_aoi_env.support.validation import one_of, real_number, whole_number
from eh_aoi_env.system import System, is_alone, network_of
from eh_aoi_env.system.network import Network

INDEX_POLICIES = ("index", "relax-truncate", "whittle")
TEXTBOOK, BY_KIND = "-textbook", "-by-kind"
MOST_KINDS = 6  # that are tuned one by one

# The settings that may be left out, each with the value at which it has no effect.
_NEUTRAL = {"level": 0, "age": 0, "hold": 0, "action": 1}
SHARED = ("hold", "turn", "field")  # all kinds of sensor have one value of these
# The fields that a model must observe for a setting to have a meaning.
_FIELD_OF = {"level": "battery", "age": "age", "hold": "update_age"}


class Listing(NamedTuple):
    """One baseline. Its rule says what the settings mean."""

    rule: type[Sender] | None  # None for an index policy
    access: str | None  # None suits both kinds of access, and "alone" a model by itself
    settings: tuple[str, ...] = ()  # on a model, `settings_of` adds and drops some
    needs: tuple[str, ...] = ()  # the fields that a model must observe
    by_kind: tuple[str, ...] = ()  # the settings that tuning chooses for each kind of sensor


_CLASSICS = {
    "round-robin": (schedulers.RoundRobin, ()),
    "max-age": (schedulers.MaxAge, ("age",)),
    "max-weight": (schedulers.MaxWeight, ("age",)),
    "randomised": (schedulers.Randomised, ()),
}
_OWN = ("chance", "age", "level")
_BURSTS = (*_OWN, "resume")

ROSTER: Mapping[str, Listing] = {
    **{
        f"{name}{form}": Listing(rule, "scheduled", settings, needs)
        for name, (rule, needs) in _CLASSICS.items()
        for form, settings in ((TEXTBOOK, ()), ("", ("level", "age", "hold")))
    },
    **dict.fromkeys(INDEX_POLICIES, Listing(None, "scheduled")),
    "aloha": Listing(random_access.ThresholdAloha, "random", ("chance",)),
    "threshold-aloha": Listing(random_access.ThresholdAloha, "random", _OWN),
    f"threshold-aloha{BY_KIND}": Listing(random_access.ThresholdAloha, "random", _OWN, by_kind=_OWN),
    "burst-aloha": Listing(
        random_access.BurstAloha, "random", _BURSTS, ("symbols_received", "age", "update_age")
    ),
    "csma": Listing(random_access.Csma, "random", _BURSTS),
    f"csma{BY_KIND}": Listing(random_access.Csma, "random", _BURSTS, by_kind=_OWN),
    "keep-slot": Listing(random_access.KeepSlot, "random", ("frame", "patience", "chance"), ("age",)),
    "own-slot": Listing(random_access.OwnSlot, "random", ("frame", "patience", "age", "level"), ("age",)),
    "tdma": Listing(schedulers.FixedTurns, None, ("turn", "level", "age")),
    "always": Listing(Threshold, "alone"),
    "battery-threshold": Listing(Threshold, "alone", ("level", "hold"), ("battery",)),
    "age-threshold": Listing(Threshold, "alone", ("age", "level", "hold"), ("age",)),
    "field-threshold": Listing(Threshold, "alone", ("field", "threshold", "age", "level", "hold")),
}


def family_of(name: str) -> str:
    """The rule that a baseline follows, whichever way its settings are chosen."""
    return name.removesuffix(TEXTBOOK).removesuffix(BY_KIND)


def settings_of(name: str, system: System) -> tuple[str, ...]:
    """The settings that the baseline has there. On a model with a choice, the action that sends is one."""
    listing, sensor = ROSTER[name], network_of(system).sensors[0]
    if isinstance(sensor, Scenario) or listing.rule is None:
        return listing.settings
    observed = observed_names(sensor)
    kept = (each for each in listing.settings if each not in _FIELD_OF or _FIELD_OF[each] in observed)
    return (*kept, *["action"] * (sensor.action_count > 2))


def obstacle(name: str, system: System) -> str:
    """Why the baseline `name` cannot run in `system`, with the remedy. Empty if it can."""
    network, family, listing = network_of(system), family_of(name), ROSTER[name]
    sensor = network.sensors[0]
    if listing.access == "alone" and (isinstance(sensor, Scenario) or not is_alone(system)):
        return f"{name} is a baseline of a model by itself"
    if listing.access != "alone" and is_alone(system):
        return f"{name} is a baseline of networks, and this is a single sensor"
    if listing.access not in (None, "alone", network.access):
        return f"{name} needs access={listing.access!r}, and this network has {network.access!r}"
    for field in (field for field in listing.needs if field not in observed_names(sensor)):
        return f"{name} reads the field {field!r}, which {type(sensor).__name__} does not observe"
    if name == "field-threshold" and not _other_fields(sensor):
        return f"{name} needs a field that varies, beside the age and the battery"
    if family == "csma" and not network.listening:
        return f"{name} needs listening=True; without it, use burst-aloha"
    if family == "burst-aloha" and network.feedback not in ("symbol", ""):
        return f"{name} needs feedback='symbol', to learn that a symbol was lost"
    if family in ("keep-slot", "own-slot"):
        if (longer := _first(network, lambda sensor: _fewest_symbols(sensor) > 1)) is not None:
            return f"{name} needs k=1, and sensor {longer} has k={_fewest_symbols(network.sensors[longer])}"
        if network.feedback == "none":
            return f"{name} needs feedback, to learn that its slot is taken"
    return ""


def _fewest_symbols(sensor: Any) -> int:
    return int(sensor.k if isinstance(sensor, Scenario) else sensor._pilot.fewest_symbols)


def _other_fields(model: Any) -> dict[str, Any]:
    """The spread of each observed field that varies, other than the age and the battery."""
    spreads = zip(observed_names(model), model._pilot.spreads, strict=True)
    return {name: each for name, each in spreads if each.low < each.high and name not in ("age", "battery")}


def _first(network: Network, test: Callable[[Any], bool]) -> int | None:
    """The number of the first sensor that passes `test`."""
    return next(
        (int(own[0]) for kind, own in zip(network.kinds, network.members, strict=True) if test(kind)), None
    )


def baselines_of(system: System) -> list[str]:
    """The baselines that a comparison shows: those that can run, and differ from the others there."""
    network = network_of(system)
    single_symbols = all(_fewest_symbols(kind) == 1 for kind in network.kinds)
    return [
        name
        for name, listing in ROSTER.items()
        if not obstacle(name, system)
        and not (listing.by_kind and not 1 < len(network.kinds) <= MOST_KINDS)
        and not (name == "burst-aloha" and single_symbols)
    ]


def checked_settings(name: str, system: System, given: Mapping[str, Any]) -> Params:
    """All the settings of the rule `name`. Each is one value, or a tuple with one for each kind of sensor."""
    network, known = network_of(system), settings_of(name, system)
    if reason := obstacle(name, system):
        raise CannotRunError(reason)
    poor = _first(
        network, lambda each: isinstance(each, Scenario) and each.battery_capacity == each.sensing_cost
    )
    if poor is not None:
        raise CannotRunError(
            f"{name} needs the energy for a sample and a symbol at once; raise the capacity of sensor {poor}"
        )
    values = {setting: _NEUTRAL[setting] for setting in known if setting in _NEUTRAL} | dict(given)
    if values.keys() != set(known):
        takes = f"the settings {', '.join(known)}" if known else "no settings"
        raise InputError(f"{name} takes {takes}; it was given {', '.join(given) or 'none'}")
    checks: dict[str, Callable[[str, Any], Any]] = {
        **dict.fromkeys(("level", "age"), partial(whole_number, low=0, high=MAX_COUNT)),
        **dict.fromkeys(("turn", "frame", "patience"), partial(whole_number, low=1, high=MAX_COUNT)),
        **dict.fromkeys(("chance", "resume"), partial(real_number, low=0, high=1, open_low=True)),
        "hold": partial(whole_number, low=0, high=1),
        "action": partial(whole_number, low=1, high=network.sensors[0].action_count - 1),
        "field": partial(one_of, choices=observed_names(network.sensors[0])),
        "threshold": partial(real_number, low=-MAX_COUNT, high=MAX_COUNT),
    }

    def checked(setting: str, value: Any) -> Any:
        if not isinstance(value, list | tuple) or setting in SHARED:
            return checks[setting](setting, value)
        if len(value) != len(network.kinds):
            raise InputError(
                f"{name} has {len(value)} values of {setting}, and the network {len(network.kinds)} kinds of "
                "sensor; give one value, or one for each kind"
            )
        return tuple(checks[setting](setting, each) for each in value)

    return {setting: checked(setting, values[setting]) for setting in known}


def rule_at(name: str, system: System, settings: Params) -> Rule:
    """The rule of that baseline, at settings that have been checked."""
    kind: Any = ROSTER[name].rule
    values = dict(settings)
    if "hold" in values:
        values["hold"] = bool(values["hold"])
    if "field" in values:
        values["field"] = observed_names(network_of(system).sensors[0]).index(values["field"])
    return kind(
        **{key: ByKind(value) if isinstance(value, tuple) else value for key, value in values.items()}
    )


@dataclass(frozen=True)
class NetworkRule(NetworkPolicy):
    """One of our simple rules in a network, by its name and its settings. `tune` and `configure` make them.

    Attributes:
        name: The rule's name, such as "max-weight" or "csma".
        network: The network that it acts in.
        params: Its settings by name. Each is one value, or a tuple with one for each of `network.kinds`.

    Raises:
        CannotRunError: If the rule cannot run in the network.
        InputError: If a setting is unknown, missing or out of range.
    """

    name: str
    network: Network
    params: Params

    def __post_init__(self) -> None:
        object.__setattr__(self, "params", checked_settings(self.name, self.network, self.params))

    def __hash__(self) -> int:
        return hash((self.name, self.network, *self.params.items()))

    def for_network(self, network: Network) -> "NetworkRule":
        """The same rule and settings in another network.

        Args:
            network: Where it is to act.

        Returns:
            The rule there.

        Raises:
            InputError: If it cannot run there, or has settings for another number of kinds.
        """
        return replace(self, network=network)

    @cached_property
    def rule(self) -> Rule:
        """The `Rule` that it stands for, bound to its network."""
        return rule_at(self.name, self.network, self.params).bind(self.network)

    @cached_property
    def _seeds(self) -> np.random.BitGenerator:
        return self.rule._seeds

    def _acting_in(self, system: System) -> tuple[Rule, System]:
        if not isinstance(system, Network):
            raise InputError(f"the policy was made for a network ({self.network}); measure it in a Network")
        return self.for_network(system).rule, system

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> Any:
        return self.rule.predict(observation, state, episode_start)


# Tuning.

# The age thresholds that a search begins from, as shares of a round, in which each sensor sends one update.
_AGE_GUESSES = (0, 1 / 3, 2 / 3, 1.2)
_OWN_AGE_GUESSES = {
    "own-slot": (0, 1 / 3),  # its frame makes the sensors wait already
    "tdma": (1 / 3, 2 / 3),  # a threshold helps only once it is longer than a turn, and then at any length
    # Thresholds under half a round hardly change a schedule, so a search from there could not climb.
    **dict.fromkeys(_CLASSICS, (0, 2 / 3, 1.2)),
}
# Lower chances avoid congestion. With a longer frame and less patience, sensors find their own slots sooner.
_CALMER = {"chance": -1, "frame": 1, "patience": -1}


def search_space(name: str, system: System) -> Space:
    """The values that tuning may give each setting of a rule, and those that it begins with.

    Neighbouring values differ little in cost near the best one. The ends of a grid lie well beyond any use.
    """
    network, sensor = network_of(system), network_of(system).sensors[0]
    papers, fields = isinstance(sensor, Scenario), {}
    energy = max(
        kind.symbols_per_update + kind.sensing_cost if papers else kind.scales.energy
        for kind in network.kinds
    )
    capacity = max(kind.scales.capacity for kind in network.kinds)
    # An age threshold below this is passed by every sensor before its energy or its turn comes.
    least_age = math.ceil(min(network.round_slots, *(kind.time_scale for kind in network.kinds)) / 8)
    # They have three digits, so a table shows the very value that ran.
    steps = np.arange(math.floor(4 * math.log2(min(network.channels / network.size, 1) / 32)), 1) / 4
    chances = [float(f"{chance:.3g}") for chance in 2.0**steps]
    # A model's own cost may reward a far longer wait, and a far fuller battery, than its age would.
    reach = 3 if papers else 30
    grids: dict[str, list[Any]] = {
        "level": whole_grid(0, min(capacity, reach * energy), 1.15),
        "age": [0, *whole_grid(least_age, reach * network.time_scale, 1.1)],
        "hold": [0, 1],
        "turn": whole_grid(1, 3 * energy, 1.15),
        "chance": chances,
        "resume": chances,
        "frame": whole_grid(1, 4 * network.time_scale, 1.04),
        "patience": whole_grid(1, 32, 1.2),
        "action": list(range(1, sensor.action_count)),
    }
    if name == "field-threshold":
        fields = _other_fields(sensor)
        whole = [observed_names(sensor)[place] for place in sensor.whole_entries]
        own = (
            range_grid(each.low, each.high, int if field in whole else float)
            for field, each in fields.items()
        )
        grids |= {"field": list(fields), "threshold": sorted({value for grid in own for value in grid})}

    symbols = float(np.median(network.for_each(lambda sensor: sensor.scales.symbols)))
    rivals = max(network.size / network.channels, 1)  # sensors for each channel
    # Where the channel is shared, waiting for a full battery can hold sensors back when nothing less does.
    shared = not is_alone(system)
    round_slots = network.round_slots if shared else network.time_scale
    guesses: dict[str, Any] = {
        "level": (symbols, 0, *[capacity] * shared),
        "age": [share * round_slots for share in _OWN_AGE_GUESSES.get(name, _AGE_GUESSES)],
        "hold": (1, 0),
        "turn": (symbols, 1),
        # With no coin at all, an age threshold alone can spread the sensors out, in a valley of its own.
        "chance": (1 / (rivals * symbols), 1 / rivals, 3 / rivals, 1),
        "resume": (1 / rivals, 1),
        "frame": (1.5 * rivals, rivals, 2.5 * rivals),
        "patience": (16,),
    }
    settings = settings_of(name, system)
    ordered = [setting for setting in settings if setting in guesses]
    starts = [
        dict(zip(ordered, values, strict=True)) for values in product(*(guesses[each] for each in ordered))
    ]
    if name == "own-slot":
        # Where energy is scarce, a sensor can use only every second or third frame. There is a narrow valley
        # wherever those frames together last as long as an update's energy takes to come.
        gap = float(np.median(network.for_each(lambda sensor: sensor.time_scale)))
        frames = (gap / count for count in (2, 3, 4) if gap / count >= rivals)
        starts += [starts[0] | {"frame": frame, "age": gap - frame / 2, "patience": 6} for frame in frames]
    if fields:
        starts = [
            start | {"field": field, "threshold": value}
            for start in starts[::2]
            for field, each in fields.items()
            for value in (each.median + max(each.deviation, field in whole), each.high)
        ]
    if "action" in settings:
        starts = [start | {"action": action} for action in grids["action"] for start in starts]
    return Space(
        {setting: grids[setting] for setting in settings},
        starts,
        partial(rule_at, name, system),
        _CALMER,
        unordered=("action", "field"),
        greatest_apart=("level",) * shared,
    )
