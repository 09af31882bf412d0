"""How long a series remembers, from its values alone."""

import numpy as np
from numpy.typing import NDArray

from eh_aoi_env.support.arrays import Floats

_PERIODIC_FROM = 0.25  # the autocorrelation from which a lag counts as a period
_MAX_FOURIER_VALUES = 2**20  # a longer series is averaged in blocks first


def memory_of(series: Floats) -> float:
    """The length, in samples, of about one cycle through high and low values.

    The series is taken to repeat from its start, as a trace does. For sunlight the result is a day, however
    many days the series has.
    """
    high = series > series.mean()
    if high.all() or not high.any():
        return 1.0
    stride = -(-len(series) // _MAX_FOURIER_VALUES)
    correlations = _correlations(series[: len(series) // stride * stride].reshape(-1, stride).mean(axis=1))
    faded = max(int(np.argmax(correlations <= 0)), 1)
    # A cycle is a usual high spell and a usual low one, or a period of about that length if there is one.
    cycle = _usual_spell(high) + _usual_spell(~high)
    first = max(cycle // (2 * stride), faded)
    nearby = correlations[first : 2 * cycle // stride + 1]
    if len(nearby) and nearby.max() > _PERIODIC_FROM:
        cycle = stride * (first + int(np.argmax(nearby > nearby.max() - 1e-9)))
    # Noise cuts the spells short, as it does where a loss rate drifts slowly. The drift still shows in the
    # autocorrelations, so the memory is at least four times their sum.
    return float(max(cycle, 4 * stride * correlations[1:faded].sum()))


def _correlations(series: Floats) -> Floats:
    """The circular autocorrelation at each lag from 0 to the length of the series."""
    covariances = np.fft.irfft(np.abs(np.fft.rfft(series - series.mean())) ** 2, len(series))
    return np.append(covariances, covariances[0]) / (covariances[0] or 1.0)


def _usual_spell(marked: NDArray[np.bool_]) -> int:
    """Half of the marked samples lie in unbroken runs of at least this length."""
    edges = np.flatnonzero(np.diff(np.roll(marked, -int(np.argmin(marked))), append=False))
    lengths = np.sort(edges[1::2] - edges[::2])
    return int(lengths[np.searchsorted(np.cumsum(lengths), lengths.sum() / 2, side="right")])
