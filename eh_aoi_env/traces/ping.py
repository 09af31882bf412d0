"""The output of `ping` on Linux, macOS and Windows (in English or German)."""

import re

import numpy as np

from eh_aoi_env.errors import InputError, TooLargeError
from eh_aoi_env.traces.columns import chosen_device
from eh_aoi_env.traces.counters import outcomes_by_number
from eh_aoi_env.traces.delimited import MAX_SAMPLES, lines_of
from eh_aoi_env.traces.numerals import Floats
from eh_aoi_env.traces.request import Request

MARK = re.compile(
    r"(?i)\bicmp_[sr]eq[= ]\d|bytes from \S+ seq=\d|\d packets transmitted"
    r"|\b(reply from|antwort von) \S+: |\bpinging \S+ .{0,60}with \d+ bytes"
)

_START = re.compile(
    r"(?im)^(?:[^a-z\n]*)(?:ping6\(.*--> |ping wird ausgef.hrt f.r |ping(?:ing)? )(\S+).*bytes.*"
)
_NUMBER = re.compile(r"(?i)\b(?:icmp_[sr]|s)eq[= ](\d{1,9})")
_REPLY = re.compile(r"(?i)\b(ttl|hlim|time|zeit)[=<]\d")
_FAILURE = re.compile(r"(?i)timed out|unreachable|fail|expired|error|berschreitung|nicht erreichbar|fehler")
_SENT = re.compile(r"(?i)(\d{1,12}) packets transmitted")
_SIZE = 2**16


def _session(start: str, text: str, notes: list[str]) -> list[Floats]:
    """One run of the command, of which `start` is the first line if the file has it."""
    numbered = [
        (int(found[1]), not _REPLY.search(line)) for line in lines_of(text) if (found := _NUMBER.search(line))
    ]
    sent = _SENT.search(text)
    if not numbered and not sent:  # Windows numbers nothing, and writes a line for each packet
        lines = (line for line in lines_of(text) if _REPLY.search(line) or _FAILURE.search(line))
        return [np.array([not _REPLY.search(line) for line in lines], dtype=float)]
    # The first line shows that the log is whole, and whether it counts from 1, as Linux does, or from 0.
    first = 0 if re.search(r"(?i): \d+ data bytes|ping6\(", start) else 1
    if not numbered or (start and numbered[0][0] > first):
        numbered.insert(0, (first, True))
    numbers, lost = np.array(numbered).T
    runs = outcomes_by_number(numbers % _SIZE, lost.astype(float), notes)
    unanswered = int(sent[1]) - sum(map(len, runs)) if sent and numbers[0] <= 1 else 0
    if unanswered > MAX_SAMPLES:
        raise TooLargeError(f"ping sent over {MAX_SAMPLES:,} packets; use a part of the log")
    if sent and lost.all() and not re.match(r"\D*0 ", text[sent.end() :]):
        raise InputError("ping listed none of its replies; run it without -q or -f")
    return [*runs[:-1], np.append(runs[-1], np.ones(max(unanswered, 0)))]


def ping_outcomes(text: str, request: Request) -> list[Floats]:
    """For each run of the command, 1 for each request without a reply and 0 for the others."""
    starts = list(_START.finditer(text))
    hosts = sorted({start[1] for start in starts})
    if request.device != "all" and (request.device or len(hosts) > 1):
        hosts = [chosen_device(hosts, request.device, "the log")]
    ends = [*(start.start() for start in starts), len(text)]
    runs = (
        _session("", text[: ends[0]], request.notes) if not starts or _NUMBER.search(text, 0, ends[0]) else []
    )
    for start, end in zip(starts, ends[1:], strict=True):
        if start[1] in hosts:
            runs += _session(start[0], text[start.end() : end], request.notes)
    request.notes.append("this is the output of ping: a loss is that of a request or of its reply")
    return runs
