"""Mean age of the four schemes with renewal and an unbounded battery.

Each formula is exact by default; `as_published=True` gives what Baknina and Ulukus print. An age
too large for a float is `inf`.
"""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainc, gammaln, xlog1py, xlogy

from eh_aoi_env.errors import TooLargeError
from eh_aoi_env.scenario import MAX_COUNT, checked_codeword, checked_link
from eh_aoi_env.support.arrays import Floats
from eh_aoi_env.support.validation import flag, whole_number

MAX_TERMS = 10**7  # of a sum; each array of this length takes 80 MB


def mds_best_effort(k: int, p: float, delta: float, n: int, *, as_published: bool = False) -> float:
    """The mean age of always transmitting with an MDS code.

    Args:
        k: The symbols that decoding takes.
        p: The chance that a unit of energy arrives in a slot.
        delta: The chance that a sent symbol is erased.
        n: The codeword length, at least `k`.
        as_published: Changes nothing. The paper's formula is exact, if its epsilon is read as a function
            of the chance of success, and not of erasure.

    Returns:
        The long-run mean age, in slots.

    Raises:
        InputError: If an argument is out of range.
    """
    k, p, delta = checked_link(k, p, delta)
    flag("as_published", as_published)
    n = checked_codeword(k, n)
    return _mds_age(k, n, p * (1 - delta), n, n * n)


def mds_save_and_transmit(k: int, p: float, delta: float, n: int, *, as_published: bool = False) -> float:
    """The mean age of saving for a whole MDS codeword and then sending it.

    Args:
        k: The symbols that decoding takes.
        p: The chance that a unit of energy arrives in a slot.
        delta: The chance that a sent symbol is erased.
        n: The codeword length, at least `k`.
        as_published: Changes nothing, as the paper's formula is exact.

    Returns:
        The long-run mean age, in slots.

    Raises:
        InputError: If an argument is out of range.
        TooLargeError: If the sum would need over 10**7 terms.
    """
    k, p, delta = checked_link(k, p, delta)
    flag("as_published", as_published)
    n = checked_codeword(k, n)
    # A round is J saving blocks and the codeword. J > j when j blocks bring fewer than n units.
    fewest, most = _likely_trials(n, p)
    first = max(fewest // n, 1)
    j = _terms(first, most // n + 1)
    beyond = 1 - _at_least(n, j * n, p)
    blocks = first + beyond.sum()
    blocks_squared = first**2 + ((2 * j + 1) * beyond).sum()
    return _mds_age(k, n, 1 - delta, n * float(blocks + 1), n * n * float(blocks_squared + 2 * blocks + 1))


def rateless_best_effort(k: int, p: float, delta: float, *, as_published: bool = False) -> float:
    """The mean age of always transmitting with a rateless code.

    Args:
        k: The symbols that decoding takes.
        p: The chance that a unit of energy arrives in a slot.
        delta: The chance that a sent symbol is erased.
        as_published: Give the paper's value. It prints (1 - q)/k where (1 - q)/(2k) belongs, with
            q = p (1 - delta).

    Returns:
        The long-run mean age, in slots.

    Raises:
        InputError: If an argument is out of range.
    """
    k, p, delta = checked_link(k, p, delta)
    q = p * (1 - delta)
    return k / q * (1.5 + (1 - q) / (k if flag("as_published", as_published) else 2 * k))


def rateless_save_and_transmit(
    k: int, p: float, delta: float, m: int, *, as_published: bool = False
) -> float:
    """The mean age of saving for `m` slots after each delivery, with a rateless code.

    Args:
        k: The symbols that decoding takes.
        p: The chance that a unit of energy arrives in a slot.
        delta: The chance that a sent symbol is erased.
        m: The slots of saving.
        as_published: Give the paper's value. That is an upper bound, since it delays each delivery until
            the battery first runs empty.

    Returns:
        The long-run mean age, in slots.

    Raises:
        InputError: If an argument is out of range.
        TooLargeError: If the sum would need over 10**7 terms.
    """
    k, p, delta = checked_link(k, p, delta)
    as_published = flag("as_published", as_published)
    m = whole_number("m", m, 0, MAX_COUNT)
    if as_published and p == 1 and m > 0:
        return math.inf

    # Decoding takes X symbols. If F slots without an arrival pass before the X-th arrival, m of them
    # were spent saving and the rest are outages: the service time is S = X + max(F - m, 0).
    x = _terms(*_likely_trials(k, 1 - delta))
    log_weights = gammaln(x) - gammaln(x - k + 1) + xlog1py(k, -delta) + xlogy(x - k, delta)
    weights = np.exp(log_weights - log_weights.max())
    weights /= weights.sum()
    outages, outages_squared = _excess_failures(x, p, m)
    service, service_squared = x + outages, x * x + 2 * x * outages + outages_squared
    if as_published and m > 0:
        # The no-outage phase Y counts the arrivals before the m-th slot without one. Y > X leaves
        # no outages, and the paper then takes Y for the service time.
        delay, delay_squared = _excess_failures(m, 1 - p, x)
        service, service_squared = service + delay, service_squared + 2 * x * delay + delay_squared
    mean, mean_square = float(weights @ service), float(weights @ service_squared)
    return mean + (m * m + 2 * m * mean + mean_square) / (2 * (m + mean))


def _mds_age(k: int, n: int, success: float, round_mean: float, round_square: float) -> float:
    """Rounds are independent, and each ends in a codeword whose symbols arrive with chance `success`."""
    decoded = float(_at_least(k, n, success))
    if decoded == 0:
        return math.inf
    decoding_slot = k / success * float(_at_least(k + 1, n + 1, success)) / decoded
    return decoding_slot + round_square / (2 * round_mean) + round_mean * (1 - decoded) / decoded


def _at_least(successes: ArrayLike, trials: ArrayLike, chance: float) -> Floats:
    """P(Binomial(trials, chance) >= successes), for 1 <= successes <= trials."""
    return np.asarray(betainc(successes, np.subtract(trials, successes) + 1, chance))


def _excess_failures(successes: ArrayLike, chance: float, limit: ArrayLike) -> tuple[Floats, Floats]:
    """Mean and mean square of max(F - limit, 0), where F counts failures before the last success."""
    r, c = np.asarray(successes, np.float64), np.asarray(limit, np.float64)
    odds = (1 - chance) / chance

    def beyond(extra: int) -> Floats:
        """P(more than c - extra failures before r + extra successes)."""
        least = c - extra + 1
        return np.where(least > 0, betainc(np.maximum(least, 1), r + extra, 1 - chance), 1.0)

    share = beyond(0)
    first = r * odds * beyond(1)
    second = r * (r + 1) * odds**2 * beyond(2) + first
    return first - c * share, second - 2 * c * first + c * c * share


def _likely_trials(successes: int, chance: float) -> tuple[int, int]:
    """A range that holds the trial of the last success, but for a chance below 1e-15."""
    # Nine standard deviations cover the bell of the distribution, and exp(-36) its geometric tail.
    mean = successes / chance
    spread = 9 * math.sqrt(successes * (1 - chance)) / chance
    return max(math.floor(mean - spread), successes), math.ceil(mean + spread + 36 / chance)


def _terms(first: int, last: int) -> Floats:
    if last - first > MAX_TERMS:
        raise TooLargeError(
            f"the formula needs {last - first:,} terms and the limit is {MAX_TERMS:,}; raise p or lower delta"
        )
    return np.arange(first, last + 1, dtype=np.float64)
