"""The formats of networks that measure the light on the ground."""

import re
from dataclasses import replace
from typing import Any

from eh_aoi_env.traces.dates import DAY, HOUR
from eh_aoi_env.traces.delimited import TextTable
from eh_aoi_env.traces.formats import BETWEEN_CELLS as SEP
from eh_aoi_env.traces.formats import Format
from eh_aoi_env.traces.table_search import find_table
from eh_aoi_env.traces.timeline import STAMP_AT_END, Timeline

_SITE = rf"^(?:{SEP})?-?\d+[.,]\d+{SEP}-?(\d+[.,]\d+){SEP}\d+{SEP}"  # latitude, longitude, height


class Surfrad(Format):
    """UTC, and a stamp ends its interval. All stations lie in the west, whatever the longitude's sign."""

    name, defaults, bad_flag, facts = "SURFRAD", ("ghi",), 1, {"utc": True, "stamp": STAMP_AT_END}
    mark = rf"{_SITE}m{SEP}version\b.*"

    def by_pvlib(self, iotools: Any) -> Any:
        return iotools.read_surfrad(self.path)[0]

    def header(self, width: int) -> list[str]:
        """The names of the columns of a file whose rows have `width` cells."""
        from pvlib.iotools.surfrad import SURFRAD_COLUMNS

        return list(map(self.alias, SURFRAD_COLUMNS))

    def alias(self, column: str) -> str:
        from pvlib.iotools.surfrad import VARIABLE_MAP

        return VARIABLE_MAP.get(column.lower(), column)

    def table(self) -> TextTable:
        # Joined files repeat the station's two lines, and a spreadsheet makes a column of the leading space.
        text = re.sub(rf"(?im){self.mark}|^[^\d\n]+$|^[\t;,]", "", self.text)
        table = find_table(text, self.request, 0, self.marked_line())
        return self.named_table(self.header(len(table.header)), table)

    def hours_west(self, site: re.Match[str]) -> int:
        """The hours by which local time is behind UTC, from the line that describes the site."""
        return round(float(site[1].replace(",", ".")) / 15)

    def adjusted(self, timeline: Timeline) -> Timeline:
        site = self.find(self.mark)
        return replace(timeline, **self.facts, to_local=-self.hours_west(site) * HOUR if site else None)


class Solrad(Surfrad):
    """As SURFRAD, but with other columns, and the site's line gives the time zone."""

    name = "SOLRAD"
    mark = rf"{_SITE}-?(\d\d?)\b(?:{SEP}version.*|{SEP})?$(?=\s*(?:{SEP})?\d{{4}}(?:{SEP}\d+){{6}})"

    def by_pvlib(self, iotools: Any) -> Any:
        # The station at Madison has more columns, which pvlib expects only if the file's name says so.
        frame = iotools.read_solrad(self.path)[0]
        return frame if frame.iloc[:, -1].notna().any() else None

    def header(self, width: int) -> list[str]:
        from pvlib.iotools.solrad import HEADERS, MADISON_HEADERS

        return list(MADISON_HEADERS if width >= len(MADISON_HEADERS) else HEADERS)

    def hours_west(self, site: re.Match[str]) -> int:
        return int(site[2])


class Crn(Format):
    """A row has the end of its interval in UTC and in local standard time. pvlib reads no hourly file."""

    name, defaults, bad_flag, time_column = "CRN", ("ghi", "SOLARAD"), 3, "2,3"
    mark = (
        rf'^[ "]*\d{{4,5}}{SEP}\d{{8}}{SEP}(\d{{1,4}}){SEP}\d{{8}}{SEP}(\d{{1,4}}){SEP}\S+{SEP}(-?)\d+[.,]\d'
    )

    def by_pvlib(self, iotools: Any) -> Any:
        return iotools.read_crn(self.buffer())

    def table(self) -> TextTable:
        from pvlib.iotools.crn import HEADERS, VARIABLE_MAP

        table = super().table()
        header = [VARIABLE_MAP.get(name, name) for name in HEADERS]
        hourly = ["T_CALC", "T_HR_AVG", "T_MAX", "T_MIN", "P_CALC", "SOLARAD", "SOLARAD_FLAG"]
        return self.named_table(header[:8] + hourly if len(table.header) > len(header) else header, table)

    def adjusted(self, timeline: Timeline) -> Timeline:
        row = self.find(self.mark)
        assert row  # it is how the file was recognised
        ahead = (int(row[2]) // 100 - int(row[1]) // 100) % 24 * HOUR
        return replace(timeline, utc=True, stamp=STAMP_AT_END, to_local=ahead - DAY if row[3] else ahead)


class Midc(Format):
    """Local standard time, whose zone names the clock's column. A raw file may leave columns unnamed."""

    name = "MIDC"
    mark = rf"^(?:.{{0,12}}{SEP})?(?:DATE \(MM/DD/YYYY\)|Year{SEP}DOY){SEP}[A-Z]{{1,2}}ST\b"

    def by_pvlib(self, iotools: Any) -> Any:
        header = self.text.partition("\n")[0].split(",")
        named = range(len(header))
        return iotools.read_midc(
            self.buffer(), raw_data="DOY" in header, usecols=named, float_precision="round_trip"
        )

    def table(self) -> TextTable:
        raw = self.find(f"Year{SEP}DOY") and self.request.header_line is None
        return find_table(self.text, self.request, self.marked_line()) if raw else super().table()


class Srml(Format):
    """Local standard time, and a stamp ends its interval. The header holds codes of what is measured."""

    name, bad_flag, facts = "SRML", 99, {"stamp": STAMP_AT_END}
    defaults = tuple(f"100{instrument}" for instrument in range(10))  # global horizontal irradiance
    mark = rf'^[ "]*\d{{5}}{SEP}(?:19|20)\d\d(?:{SEP}\d{{4}}{SEP}0)+(?:{SEP})?$(?=\s*"?\d{{1,3}}\b)'

    def by_pvlib(self, iotools: Any) -> Any:
        frame = iotools.read_srml(self.buffer(), map_variables=False)
        # pvlib moves each stamp to the start of its interval, which is undone here.
        return frame.shift(freq=frame.index[1] - frame.index[0])

    def table(self) -> TextTable:
        table = find_table(self.text, self.request, self.request.header_line or self.marked_line())
        elements = [name for code in table.header[2::2] for name in (code, f"{code}_flag")]
        return self.named_table(["DOY", "LST", *elements], table)


class Bsrn(Format):
    """A station-to-archive file: UTC, and a stamp starts its interval."""

    name, mark, defaults, facts, is_table = "BSRN", r"^\*[UC]0001\s*$", ("ghi",), {"utc": True}, False

    def by_pvlib(self, iotools: Any) -> Any:
        return iotools.read_bsrn(self.buffer())[0]
