"""Replay of measured energy and loss. An episode starts at a random slot and wraps round at the end."""

import copy
import hashlib
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eh_aoi_env.errors import InputError
from eh_aoi_env.sources import trace_files
from eh_aoi_env.sources.base import MAX_ARRIVAL, Chain, Draws, LaneSource, Seeds
from eh_aoi_env.sources.memory import memory_of
from eh_aoi_env.support.arrays import Floats
from eh_aoi_env.support.files import PathLike
from eh_aoi_env.support.jit import compilable, kernel
from eh_aoi_env.support.validation import positive_number, real_number, whole_number

MAX_SLOTS_PER_SAMPLE = 10**9
HOURS_A_DAY = 24
_SECONDS_AN_HOUR = 3600

Places = NDArray[np.int64]  # for each lane, a sample and a slot within it


@kernel
def _accumulate(rates: Floats, slots_per_sample: int, places: Places, carries: Floats, out: Draws) -> None:
    """Add each slot's energy to the lane's carry. Its whole units arrive, and the fraction stays."""
    for slot in range(out.shape[0]):
        for lane in range(out.shape[1]):
            carry = carries[lane] + rates[np.uint64(places[0, lane])]
            units = np.floor(carry)
            carries[lane], out[slot, lane] = carry - units, units
        _move_on(places, slots_per_sample, len(rates))


@kernel
def _tell_time(hours: Floats, slot_hours: float, slots_per_sample: int, places: Places, out: Floats) -> None:
    """Write the time of day of each slot and lane to `out`."""
    for slot in range(out.shape[0]):
        for lane in range(out.shape[1]):
            hour = hours[np.uint64(places[0, lane])] + places[1, lane] * slot_hours
            out[slot, lane] = hour if hour < HOURS_A_DAY else hour % HOURS_A_DAY
        _move_on(places, slots_per_sample, len(hours))


@compilable
def _move_on(places: Places, slots_per_sample: int, samples: int) -> None:
    """Advance each lane by one slot, and go back to the first sample after the last."""
    for lane in range(places.shape[1]):
        within = places[1, lane] + 1
        sample = places[0, lane] + (within == slots_per_sample)
        places[0, lane] = sample if sample < samples else 0
        places[1, lane] = within if within < slots_per_sample else 0


class ReplayStream:
    """One episode of a trace in each lane."""

    def __init__(self, trace: "_Trace", seeds: Seeds) -> None:
        self._trace = trace
        self._positions = (seeds[:, 0] % np.uint64(trace.slots)).astype(np.int64)
        self._carries = np.zeros(len(seeds))

    def _places(self) -> Places:
        """Where the lanes are, as a sample and a slot within it."""
        return np.array(np.divmod(self._positions, self._trace.slots_per_sample))

    def draw(self, slots: int) -> Draws:
        trace, out = self._trace, np.empty((slots, len(self._positions)), np.int16)
        _accumulate(trace.rates, trace.slots_per_sample, self._places(), self._carries, out)
        self._positions = (self._positions + slots) % trace.slots
        return out

    def hours_ahead(self, slots: int) -> Floats:
        """The time of day in the slots that the next `draw` gives."""
        trace, out = self._trace, np.empty((slots, len(self._positions)))
        assert trace.hours is not None
        slot_hours = trace.sample_hours / trace.slots_per_sample
        _tell_time(trace.hours, slot_hours, trace.slots_per_sample, self._places(), out)
        return out


def _series(name: str, values: ArrayLike) -> Floats:
    """`values` as a flat array of finite numbers that are not negative."""
    try:
        series = np.array(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a sequence of numbers ({error}); from_file reads a file") from None
    if series.ndim != 1 or not len(series):
        raise InputError(f"{name} must be a flat, non-empty sequence, not one of shape {series.shape}")
    bad = np.flatnonzero(~np.isfinite(series) | (series < 0))
    if len(bad):
        raise InputError(f"{name}[{bad[0]}] is {series[bad[0]]}; fill missing values and clip negative ones")
    return series + 0.0  # this turns -0.0 into 0.0, so that equal traces have equal hashes


class _Trace(LaneSource):
    """A series of samples, each of which lasts the same number of slots.

    Attributes:
        rates: For each sample, the units of energy in one of its slots, or 1 if its slots erase.
        slots_per_sample: How many slots a sample lasts.
        hours: The time of day at which each sample starts, or None.
        sample_hours: The length of a sample in hours, or 0 without `hours`.
    """

    _memory: float | None = None  # in samples, once it has been asked for

    def __init__(
        self, values: Floats, scale: float, slots_per_sample: int, hours: Floats | None, sample_hours: float
    ) -> None:
        self.rates = values * scale  # units a slot, for each sample
        self.slots_per_sample = slots_per_sample
        self.hours = hours
        self.sample_hours = sample_hours
        content = values if hours is None else np.concatenate([values, hours, [sample_hours]])
        self._sha256 = hashlib.sha256(content.astype("<f8").tobytes()).hexdigest()
        self._scale = scale
        self._first_sample = 0
        self._mean = float(self.rates.mean())

    @property
    def slots(self) -> int:
        """The length of the trace in slots."""
        return len(self.rates) * self.slots_per_sample

    @property
    def mean(self) -> float:
        return self._mean

    @property
    def has_clock(self) -> bool:
        return self.hours is not None

    @property
    def _samples_a_day(self) -> int:
        return max(round(HOURS_A_DAY / self.sample_hours), 1) if self.has_clock else 1

    @property
    def memory_slots(self) -> float:
        if self._memory is None:
            self._memory = memory_of(self.rates)
        return self._memory * self.slots_per_sample

    @property
    def pass_slots(self) -> int:
        return self.slots

    def describe(self) -> dict[str, Any]:
        return {
            "kind": "trace",
            "sha256": self._sha256,
            "first_sample": self._first_sample,
            "samples": len(self.rates),
            "slots_per_sample": self.slots_per_sample,
            "scale": self._scale,
        }

    def open(self, seeds: Seeds) -> ReplayStream:
        return ReplayStream(self, seeds)

    def fitted_chain(self) -> Chain:
        """Fit a two-state chain, whose high state is the samples above the mean.

        Returns:
            The chain. For a trace of 0 and 1 it is the maximum-likelihood fit.
        """
        chances = np.minimum(self.rates, 1)
        high = chances > chances.mean()
        if high.all() or not high.any():
            return Chain.constant(float(chances[0]))
        spells = np.count_nonzero(high & ~np.roll(high, 1)) / self.slots_per_sample
        means = float(chances[~high].mean()), float(chances[high].mean())
        return Chain(float(spells / (~high).sum()), float(spells / high.sum()), *means)

    def split(self, fraction: float = 0.5) -> tuple[Self, Self]:
        """Cut the trace in two, as for training and testing. Both parts keep the whole trace's scale.

        A trace of two days or more with a clock is cut after a whole day, so that the time of day
        runs on when the first part wraps round.

        Args:
            fraction: The share of the samples in the first part.

        Returns:
            The first part, and the rest.

        Raises:
            InputError: `fraction` is not between 0 and 1, or leaves a part empty.
        """
        fraction = real_number("split", fraction, 0, 1, open_low=True, open_high=True)
        samples = len(self.rates)
        grain = self._samples_a_day if samples >= 2 * self._samples_a_day else 1
        cut = round(fraction * samples / grain) * grain
        if not 0 < cut < samples:
            raise InputError(f"split={fraction} leaves one part of {samples} samples empty; move it inwards")
        return self._part(0, cut), self._part(cut, samples)

    def _part(self, start: int, stop: int) -> Self:
        """These samples alone. The part keeps the whole trace's hash, and records where it starts."""
        part = copy.copy(self)
        part.rates = self.rates[start:stop]
        part.hours = None if self.hours is None else self.hours[start:stop]
        part._first_sample += start
        part._memory = None
        part._mean = float(part.rates.mean())
        return part


class TraceHarvest(_Trace):
    """Energy that replays measured power. Each sample is spread evenly over its slots.

    Scale the trace by `rate`, or else by `panel_area`, `efficiency` and `symbol_energy`.

    Args:
        values: The power in each sample, in any unit for `rate` and in W/m^2 for a panel.
        slots_per_sample: How many slots a sample lasts.
        rate: The mean units of energy in a slot, over the whole trace.
        panel_area: The panel's area in m^2.
        efficiency: The share of the light's energy that reaches the battery.
        symbol_energy: The joules that sending one symbol takes, which make one unit.
        sample_seconds: The length of a sample. A panel needs it, and so does `hours`.
        hours: The time of day at which each sample starts, from 0 to 24.

    Raises:
        InputError: A value is negative or missing, all are 0, the scale is not given in exactly one way,
            or a slot would bring 10,000 units or more.
    """

    role = "harvest"
    file_settings = trace_files.ENERGY_SETTINGS

    def __init__(
        self,
        values: ArrayLike,
        *,
        slots_per_sample: int,
        rate: float | None = None,
        panel_area: float | None = None,
        efficiency: float | None = None,
        symbol_energy: float | None = None,
        sample_seconds: float | None = None,
        hours: ArrayLike | None = None,
    ) -> None:
        power = _series("values", values)
        if not power.any():
            raise InputError("the trace holds no energy; choose another column or period")
        slots_per_sample = whole_number("slots_per_sample", slots_per_sample, 1, MAX_SLOTS_PER_SAMPLE)
        panel = (panel_area, efficiency, symbol_energy)
        if rate is not None and panel == (None, None, None):
            scale = positive_number("rate", rate) / float(power.mean())
        elif rate is None and None not in panel:
            slot_seconds = positive_number("sample_seconds", sample_seconds) / slots_per_sample
            scale = (
                positive_number("panel_area", panel_area)
                * real_number("efficiency", efficiency, 0, 1, open_low=True)
                * slot_seconds
                / positive_number("symbol_energy", symbol_energy)
            )
        else:
            raise InputError("scale the trace by rate, or else by panel_area, efficiency and symbol_energy")
        if power.max() * scale >= MAX_ARRIVAL:
            raise InputError(
                f"the trace peaks at {power.max() * scale:,.0f} units a slot, over {MAX_ARRIVAL:,}; "
                "scale it down or raise slots_per_sample"
            )

        clock, sample_hours = None, 0.0
        if hours is not None:
            clock = _series("hours", hours)
            sample_hours = positive_number("sample_seconds", sample_seconds) / _SECONDS_AN_HOUR
            if len(clock) != len(power):
                raise InputError(f"{len(clock)} hours for {len(power)} values; give one for each value")
        super().__init__(power, scale, slots_per_sample, clock, sample_hours)

    @classmethod
    def from_file(cls, path: PathLike, **options: Any) -> Self:
        """Read a trace as `eh-aoi inspect` does. The reader's cautions are raised as warnings.

        Args:
            path: The file, or "pvlib:NAME" for one of the sample files that pvlib ships.
            **options: `slots_per_sample` and the scale, as for the constructor, and any options of
                `traces.read_energy`, such as `column` or `device`.

        Returns:
            The source, with the file's times of day if it has them.

        Raises:
            InputError: The file cannot be read, or an option is unknown, missing or bad.
            MissingExtraError: The `traces` extra is not installed.
        """
        return cls(**trace_files.energy_arguments(path, options))


class TraceChannel(_Trace):
    """A channel that replays measured losses. Time moves through the trace whether or not a symbol is sent.

    Args:
        lost: For each sample, 1 if it erases and 0 if it does not.
        slots_per_sample: How many slots a sample lasts.

    Raises:
        InputError: `lost` is empty or holds anything but 0 and 1, or `slots_per_sample` is no count.
    """

    role = "channel"
    file_settings = trace_files.LOSS_SETTINGS

    def __init__(self, lost: ArrayLike, *, slots_per_sample: int = 1) -> None:
        erasures = _series("lost", lost)
        others = erasures[(erasures != 0) & (erasures != 1)]
        if len(others):
            raise InputError(f"lost must hold only 0 and 1, not {others[0]:g}")
        slots_per_sample = whole_number("slots_per_sample", slots_per_sample, 1, MAX_SLOTS_PER_SAMPLE)
        super().__init__(erasures, 1.0, slots_per_sample, None, 0.0)

    @classmethod
    def from_file(cls, path: PathLike, *, slots_per_sample: int = 1, **options: Any) -> Self:
        """Read losses as `eh-aoi inspect` does. The reader's cautions are raised as warnings.

        Args:
            path: A table of outcomes or of sequence numbers, or the output of ping.
            slots_per_sample: How many slots each packet's outcome lasts.
            **options: Options of `traces.read_losses`, such as `counter` or `device`.

        Returns:
            The source, without the packets whose outcome is missing.

        Raises:
            InputError: The file cannot be read, or an option is unknown or bad.
            MissingExtraError: The `traces` extra is not installed.
        """
        return cls(trace_files.losses(path, options), slots_per_sample=slots_per_sample)
