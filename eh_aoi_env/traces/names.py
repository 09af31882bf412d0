"""What a column's name says about its content."""

import re
import unicodedata


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


_ENERGY = _set(
    "ghi global globalstrahlung irradiance irradiation insolation radiation solar "
    "power energy harvest harvested"
)
_PART_OF_THE_LIGHT = _set("direct diffuse beam reflected upwelling net clearsky clear extraterrestrial uv")
_NO_HARVEST = _set(
    "accumulated cumulative flag qc quality status source uncert uncertainty std stdev zenith azimuth angle "
    "elevation temp temperature humidity pressure albedo consumed consumption load rssi tx rx"
)
_LOST = _set("lost loss losses erased erasure erasures dropped drop missed failed fail failure error")
_RECEIVED = _set("received receive recv rx success successful delivered ack acked ok")
_NEGATIONS = _set("no not non")
_COUNTER = _set(
    "index idx id n i no nr number row record sample slot step packet pkt seq sequence frame fcnt"
)
_TIME = _set(
    "time timestamp datetime date datum zeit uhrzeit zeitstempel fecha hora heure epoch unix elapsed t"
)
_TIME_ZONES = _set("utc gmt lst est cst mst pst akst hst cet")
_TIME_QUALIFIERS = _set("local standard start end ending period interval of stamp")
_CALENDAR_PARTS = {
    "year": _set("year yr yyyy jahr"),
    "month": _set("month mo monat"),
    "day": _set("day dy tag"),
    "day of year": _set("doy jday"),
    "hour": _set("hour hr stunde"),
    "minute": _set("minute min"),
    "second": _set("second sec"),
}
_SECONDS_IN = {
    **dict.fromkeys(_set("ms millis milliseconds"), 1e-3),
    **dict.fromkeys(_set("s sec secs second seconds"), 1.0),
    **dict.fromkeys(_set("min mins minute minutes"), 60.0),
    **dict.fromkeys(_set("h hr hour hours"), 3600.0),
    **dict.fromkeys(_set("day days"), 86400.0),
}
_BRACKETED = re.compile(r"[(\[].*?[)\]]")
_UNIT = re.compile(
    r"[(\[](?![-\d., ]*\d[)\]]).*[)\]]"  # anything but a number, in brackets
    r"|[kmμ]?(w|wh|j|v)(\s*[/ ]\s*c?m\W*2)?|m/s|%|°.?|deg\w*( c)?|kg|mm|cm|ms|lux|hpa|mbar"
    r"|units?|avg|smp|ts|rn|(hh|yyyy|dd|mm)[-:/.].*"
)


def plain(name: str) -> str:
    """`name` without differences of case, spacing and character width."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+|\d+", plain(re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", name)))


def without_unit(name: str) -> str:
    return _BRACKETED.sub(" ", unicodedata.normalize("NFKC", name))


def is_unit(cell: str) -> bool:
    return _UNIT.fullmatch(plain(cell)) is not None


def is_no_harvest(name: str) -> bool:
    """Whether the name marks a running total, a quality flag or another quantity."""
    return not _NO_HARVEST.isdisjoint(words(name))


def is_energy(name: str) -> bool:
    found = set(words(name))
    named = bool(found & _ENERGY) or plain(name) == "g(h)"
    return named and not found & _PART_OF_THE_LIGHT and not is_no_harvest(name)


def is_outcome(name: str) -> bool:
    """Whether the name speaks of loss or reception."""
    return not (_LOST | _RECEIVED).isdisjoint(words(name))


def meaning_of_ones(name: str) -> str | None:
    """Either "lost" or "received", or None for a name such as "rx_error" or "state (0 = lost)"."""
    found = set(words(name))
    lost, received = bool(found & _LOST), bool(found & _RECEIVED)
    if lost == received or found & {"0", "false", "free"}:
        return None
    if found & _NEGATIONS:
        if words(name)[0] not in _NEGATIONS or "of" in found or "." in name:
            return None  # "no" may be short for "number"
        lost = not lost
    return "lost" if lost else "received"


def is_counter(name: str) -> bool:
    found = set(words(name))
    return bool(found) and found <= _COUNTER


def calendar_part(name: str) -> str | None:
    found = words(without_unit(name))
    if found == ["day", "of", "year"]:
        return "day of year"
    found = [word for word in found if word not in _TIME_QUALIFIERS | _TIME_ZONES]
    return next(
        (part for part, known in _CALENDAR_PARTS.items() if len(found) == 1 and found[0] in known), None
    )


def is_time(name: str) -> bool:
    found = set(words(without_unit(name))) - _TIME_QUALIFIERS
    if found == {"t"} and set(words(name)) - {"t", *_SECONDS_IN}:
        return False  # as in "T (°C)"
    known = _TIME | _TIME_ZONES | set(_SECONDS_IN)
    return calendar_part(name) is not None or (bool(found - {"s", "h"}) and found <= known)


def is_time_zone(name: str) -> bool:
    return plain(name) in _TIME_ZONES


def seconds_per_unit(name: str) -> float | None:
    return next((_SECONDS_IN[word] for word in words(name) if word in _SECONDS_IN), None)


def is_familiar(name: str) -> bool:
    return is_energy(name) or is_outcome(name) or is_time(name) or is_counter(name)
