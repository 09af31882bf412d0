"""What the titles and comments of a plain table say about its clock and its missing values.

Prose is too loose to act on, so a remark never changes a reading. Where it disagrees with the reading, it
brings a caution that names the option which settles the matter.
"""

import re
from collections.abc import Iterator

import numpy as np

from eh_aoi_env.support.arrays import Floats
from eh_aoi_env.traces.dates import DAY
from eh_aoi_env.traces.numerals import sample_value
from eh_aoi_env.traces.request import Caution, Request
from eh_aoi_env.traces.timeline import STAMP_PLACES, Timeline

_UTC = r"\b(?:utc|gmt|(?<=[(\[])ut|(?<=in )ut|zulu|universal time|greenwich mean time|weltzeit)"
# A zone that is stated as a setting, such as "tz=Z" or "UTC offset: 0", need not spell UTC out.
_ZONE_OF_ZERO = re.compile(
    r"(?:zone|\btz|time ?(?:base|reference|standard)|(?:utc|gmt)[\W_]?offset\w*)\W{1,4}"
    r"(?:z|ut|0+(?:[:.]0+)?)\b(?![:.]\d)"
)
_OTHER_ZONE = re.compile(rf"{_UTC} ?[-+\u2212] ?(?!0+(?:[:.]?00?)?\b(?![:.]\d*[1-9]))\d[\d:.]*")
# These mention UTC without saying that the rows use it, as the time at which the file was made does.
_ASIDE_ON_UTC = re.compile(
    rf"(?:\d:\d\d(?:[:.]\d+)*|\bnot(?: in)?|ahead of|behind|from"
    rf"|(?:offset|difference|relative)(?: \w+){{0,2}})\W{{0,2}}{_UTC}|{_UTC}\W?offset"
)
_SPAN = r"(?:hour|interval|period|minute|time ?step|stunde|bin\b|window)"
_OF_A_SPAN = rf" (?:of|on|in|de[rs]) (?:[\w-]+ ){{0,3}}\w*{_SPAN}\w*\b(?!\W{{1,3}}\d{{2,4}}[-./])"
_STAMP = r"(?:stamp|stempel|time label|times? refer|times? mark|times? denote)\w*"
_MIDDLE = r"(?:cent(?:re|er)e?d?|middle|mid[- ]?point|mitte)"
_STAMP_REMARKS = {
    "middle": re.compile(
        rf"\b{_MIDDLE}{_OF_A_SPAN}|{_STAMP}.{{0,30}}\b{_MIDDLE}\b|\bmid[- ]{_SPAN}|{_SPAN}[- ]?{_MIDDLE}"
    ),
    "end": re.compile(
        rf"(?<!start and )\bende?{_OF_A_SPAN}"
        rf"|{_STAMP}.{{0,30}}(?<!start and )\bend(?:s|e|ing)?\b(?!\W{{1,3}}\d)"
        rf"|{_SPAN}[ls]{{0,2}}[- ]?end(?:ing|ed|e)?\b(?!\W{{1,3}}\d)"
        rf"|\b(?:preceding|previous) (?:\d+[- ])?{_SPAN}"
        rf"|\b(?:over|of|during) the (?:past|last) (?:\d+[- ](?=minute))?{_SPAN}"
        r"|\bbackwards?[- ](?:looking|averag)|\blabel\w*\W{1,3}right\b|\bright[- ]label"
    ),
}
_NO_VALUE = re.compile(
    r"missing|no[ _-]?(?:data|value|reading|measurement)|fill[ _]?value|invalid|not available|unavailable"
    r"|\bn/a\b|\bnan\b|\bnull\b|\berror|\bfault|\bgaps?\b|\bbad\b|fehl|ausf[aä]ll|kein"
)
_NUMBER_IN_PROSE = re.compile(r"(?<![\w.])[-\u2212]?\d+(?:[.,]\d+)?")


def _quoted(line: str) -> str:
    return repr(line if len(line) <= 80 else f"{line[:77]}...")


def _about_the_clock(line: str, timeline: Timeline, request: Request) -> Iterator[str]:
    """What the reading does otherwise than this line says of the zone or the stamps."""
    words = line.lower()
    if not timeline.utc and timeline.offsets is None:
        names_utc = re.search(rf"{_UTC}\b", _ASIDE_ON_UTC.sub("", _OTHER_ZONE.sub("", words)))
        if (names_utc or _ZONE_OF_ZERO.search(words)) and request.utc_offset is None:
            yield (
                "but the times are taken as local; if they are UTC, pass --utc-offset (utc_offset=...) "
                "with the hours by which the site is ahead, or 0"
            )
    if request.stamp is None and np.ptp(timeline.times % DAY) > 0:
        for place, pattern in _STAMP_REMARKS.items():
            if pattern.search(words) and timeline.stamp != STAMP_PLACES[place]:
                yield (
                    f"but no stamp is taken as the {place} of its interval; "
                    f"if it is, pass --stamp {place} (stamp=...), and otherwise --stamp start"
                )


def _about_missing_values(line: str, extremes: tuple[float, float]) -> Iterator[str]:
    """Doubts about a code for no value. Being the least or greatest value tells it from a mere count."""
    if _NO_VALUE.search(line.lower()):
        for code in map(sample_value, _NUMBER_IN_PROSE.findall(line)):
            if code and code in extremes:
                yield (
                    f"but {code:.12g} is taken as a reading; "
                    f"if it is none, pass --missing-values {code:.12g} (missing_values=...)"
                )


def check_remarks(lines: list[str], values: Floats, timeline: Timeline, request: Request) -> None:
    """Add a caution for each remark among `lines` that disagrees with how the table is read."""
    extremes = float(np.nanmin(values)), float(np.nanmax(values))
    doubts: dict[str, str] = {}
    for line in lines:
        about_the_clock = _about_the_clock(line, timeline, request) if timeline.has_clock else ()
        for doubt in (*about_the_clock, *_about_missing_values(line, extremes)):
            doubts.setdefault(doubt, line)
    if request.utc_offset and timeline.offsets is None and not timeline.utc:
        text = "\n".join(lines).lower()
        zoned = [line for line in lines if _OTHER_ZONE.search(line.lower())]
        if zoned and not re.search(rf"{_UTC}\b", _OTHER_ZONE.sub("", text)):
            doubts["but --utc-offset takes the times as UTC; leave it out if they are local"] = zoned[0]
    request.notes.extend(Caution(f"the file says {_quoted(line)}, {doubt}") for doubt, line in doubts.items())
