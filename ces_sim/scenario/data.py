"""The [data] section: where the meter readings are, and how to read them."""

import datetime as dt
import re
import zoneinfo
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Protocol, Self, runtime_checkable

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, InstanceOf, Tag, model_validator
from pydantic.json_schema import SkipJsonSchema

from ces_sim.scenario.base import Count, Fraction, InputPath, Number, Positive, Section, nearest, suggestion

UNITS = ("W", "kW", "MW", "Wh", "kWh", "MWh")
AS_WRITTEN = "as-written"


def zone_named(name: str) -> dt.tzinfo:
    """The time zone with an IANA name, or a fixed offset such as "UTC+01:00"."""
    if fixed := re.fullmatch(r"UTC(?:([+-])(0?\d|1[0-4])(?::([0-5]\d))?)?", name.strip().upper()):
        offset = dt.timedelta(hours=int(fixed[2] or 0), minutes=int(fixed[3] or 0))
        return dt.timezone(-offset if fixed[1] == "-" else offset)
    try:
        return zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        hint = suggestion(name, sorted(zoneinfo.available_timezones()))
        raise ValueError(
            f'should be a time zone such as "Europe/Vienna" or "UTC+01:00". {hint}'.strip()
        ) from None


def _known_zone(name: str) -> str:
    zone_named(name)
    return name


def _known_zone_or_as_written(name: str) -> str:
    return name if name == AS_WRITTEN else _known_zone(name)


def _known_encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise ValueError('should be a text encoding such as "utf-8" or "cp1250"') from None
    return name


def _in_usual_case(unit: Any) -> Any:
    return next((known for known in UNITS if known.lower() == str(unit).strip().lower()), unit)


def _divides_the_day(minutes: int) -> int:
    if 1440 % minutes:
        raise ValueError("should divide the day, as 15, 30 or 60 do")
    return minutes


Unit = Annotated[Literal["W", "kW", "MW", "Wh", "kWh", "MWh"], BeforeValidator(_in_usual_case)]
Zone = Annotated[str, AfterValidator(_known_zone)]
Gaps = Literal["refuse", "interpolate", "zero"]


@runtime_checkable
class DataFrame(Protocol):
    """A pandas DataFrame or Series, known by its shape so that a scenario loads without pandas."""

    def reset_index(self) -> Any: ...


def _known_time_format(pattern: str) -> str:
    try:
        dt.datetime.strptime(dt.datetime(2024, 3, 1, tzinfo=dt.UTC).strftime(pattern), pattern)
    except (ValueError, re.error):
        pattern = ""
    if not re.search("%[dj]", pattern):
        raise ValueError('should give at least the date in the codes of strptime, as "%d.%m.%Y %H:%M" does')
    return pattern


Flow = Literal["load", "generation", "import", "export", "net"]
ColumnName = str | Annotated[int, Field(strict=True, ge=1)]
Columns = ColumnName | Annotated[tuple[ColumnName, ...], Field(min_length=1)]
Label = str | Annotated[int, Field(strict=True)]
Rows = dict[str, Label | Annotated[tuple[Label, ...], Field(min_length=1)]]


class ChannelRecipe(Section):
    """Where in a table one channel's readings stand."""

    column: Columns | None = None
    """As in [data]. By default, the table's only column of readings."""
    rows: Rows | None = None
    """As in [data]. The rows of several labels are added up, and "*" stands for every label."""
    unit: Unit | None = None
    """The unit of these readings, whatever the file says."""
    running_total: bool | None = None
    """As in [data]."""


ChannelPlace = ColumnName | ChannelRecipe
Channels = Annotated[
    dict[Flow, ChannelPlace | Annotated[tuple[ChannelPlace, ...], Field(min_length=1)]], Field(min_length=1)
]


class Dialect(Section):
    """How a file of time series is written. Each key is needed only where the file leaves it open."""

    column: Columns | None = None
    """The column to read: its heading, a part that only one heading has, or its number from 1.
    A list is added up."""
    rows: Rows | None = None
    """Read only the rows with these labels, by column, as in `{ Type = "Electricity" }`."""
    time_column: Columns | None = None
    """The column of times, or a list of the date's and the time's."""
    time_format: Annotated[str, AfterValidator(_known_time_format)] | None = None
    """How the times are written, in the codes of strptime, such as "%d.%m.%Y %H:%M"."""
    period_minutes: Count | tuple[Count, Count] | None = None
    """Where the last of `time_column` numbers the day's periods, their length: 60 for hours 1 to 24.
    A pair, such as [60, 15], is for two such columns."""
    time_headings: tuple[Count, Count] | None = None
    """The numbers of the first and last column, where times run along the headings. The table is then read
    as if it had the columns `time`, `register` and `value` in their place."""
    header_row: Annotated[int, Field(strict=True, ge=0)] | None = None
    """The first line or row of the headings, from 1. 0 where there is none."""
    headings: tuple[str, ...] | None = None
    """Headings for a table that has none."""
    building_column: ColumnName | None = None
    """In a long table, the column that names the building."""
    sheet: str | Annotated[tuple[str, ...], Field(min_length=1)] | None = None
    """The sheet of a workbook, or a list of sheets that are parts of one download."""
    delimiter: Annotated[str, Field(pattern=r'^[^\w"\r\n]$')] | None = None
    """The character between cells. " " stands for any run of spaces."""
    stamps: Literal["start", "end", "within", "interval"] | None = None
    """Whether each time marks the start of its interval, its end, or some moment within it. "interval" is
    the start too, and says that a running total beside it was read at the interval's end."""
    stamp_timezone: Zone | None = None
    """The zone in which times with no offset are written, such as "UTC", where it is not local time."""
    date_order: Literal["day-first", "month-first", "year-first"] | None = None
    """How to read a date such as 01/02/2024."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. The other of the two separates thousands."""
    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = None
    """The encoding of a text file, such as "cp1250". By default UTF-8, UTF-16 or Windows-1252."""

    def __hash__(self) -> int:
        return hash(tuple(value for _, value in self if not isinstance(value, dict)))


class Recipe(Dialect):
    """Where a meter's channels stand in its file. What is left open must be proved by the file."""

    channels: Channels | None = None
    """For each of load, generation, import, export and net that the meter measures: its column, a list
    that is added up, or a table, as in `{ import = ["T1", "T2"], export = "Feed-in" }`."""
    meters: Annotated[dict[str, ChannelPlace | Channels], Field(min_length=1)] | None = None
    """In a table of several buildings: by name, each one's column, or its `channels`."""
    running_total: bool | None = None
    """Whether the readings are a meter's running total, whose differences are the energy."""
    blank_is_zero: Rows | None = None
    """The labels of the rows in which a blank stands for 0, as in `{ Status = "No use" }`."""
    import_is: Literal["load", "remainder"] | None = None
    """Where there is import and generation but no export: whether the import is the whole load, or the
    remainder once all the generation has been used on the spot."""
    false_peaks: Literal["mend", "keep"] | None = None
    """What to do with a reading that seems untrue, such as an error code or the jump of a counter that had
    stalled. By default it is refused."""


class FileRecipe(Recipe):
    """One file's own keys, which take the place of those under [data]."""

    unit: Unit | None = None
    """The unit of the readings, whatever the file says. Wh, kWh and MWh are per interval."""
    net: bool | None = None
    """Whether the readings are import less export, so that a negative one is export."""
    typical_year: bool = False
    """Disregard the file's year, and lay its readings on the other files' dates by season."""


class MeterFile(FileRecipe):
    """A meter file with keys of its own."""

    file: InputPath
    """The file, or a folder of files."""


class SolarArray(Section):
    """Solar panels whose output is computed from `data.weather`."""

    kw: Positive
    """The rated DC power of the panels."""
    tilt: Annotated[Number, Field(ge=0, le=90)] = 20.0
    """Degrees from horizontal."""
    azimuth: Annotated[Number, Field(ge=0, le=360)] | None = None
    """Degrees clockwise from north. By default the panels face the equator."""
    losses: Fraction = 0.14
    """The part of the DC output lost to dirt, shade, wiring and age."""
    dc_ac_ratio: Positive = 1.2
    """The panels' rated power over the inverter's."""


class Estimate(Section):
    """A member with no meter file."""

    kwh: Positive
    """Its use in a year."""
    like: str
    """The building of `data.load` whose load gives the shape. It need not take part."""


def _form(value: Any) -> str:
    """Which form of a union is meant, so that a mistake is reported for that form alone."""
    if isinstance(value, MeterFile) or (isinstance(value, Mapping) and "file" in value):
        return "<file>"
    if isinstance(value, Mapping):
        return "<buildings>"
    return "<frame>" if isinstance(value, DataFrame) else "<path>"


def _form_for_one_building(value: Any) -> str:
    return "<file>" if isinstance(value, Mapping) else _form(value)


_Path = Annotated[InputPath, Tag("<path>")]
_File = Annotated[MeterFile, Tag("<file>")]
_Frame = Annotated[SkipJsonSchema[InstanceOf[DataFrame]], Tag("<frame>")]
OneSource = Annotated[_Path | _File | _Frame, Discriminator(_form_for_one_building)]
FileSource = Annotated[_Path | _File, Discriminator(_form_for_one_building)]
_ByBuilding = Annotated[dict[str, OneSource], Field(min_length=1), Tag("<buildings>")]
Sources = Annotated[_Path | _File | _ByBuilding | _Frame, Discriminator(_form)]


class Data(Recipe):
    """The buildings' load and generation."""

    load: Sources
    """A file, a folder with a file for each building, a table of building = file, or a pandas DataFrame.
    Write `{ file = "...", unit = "kWh" }` in place of a path to give a file options of its own."""
    generation: Sources | None = None
    """Generation, in any of the forms of `load`. A building that it leaves out has none."""
    unit: Unit | None = None
    """The unit of the files that state none. Wh, kWh and MWh are per interval. A DataFrame's is kW."""
    recipes: dict[str, FileRecipe] = Field(default_factory=dict)
    """Keys for one file, by its place in [data]: "load", "generation.School" for a building's file, or
    "load/Shop.csv" for a file in a folder or an archive. Answers to the reader's questions go here."""
    buildings: Annotated[tuple[str, ...], Field(min_length=1)] | None = None
    """The buildings to take, in this order. All of them by default. A heading or label that is listed
    here is a building, even one such as L1, Peak or Gas. So is one that has only generation."""
    draw: Count | None = None
    """Take only this many of those buildings, drawn by `simulation.seed`."""
    net: bool | None = None
    """Whether loads are import less export, so that a negative reading is export."""
    net_within_steps: bool = False
    """Whether import and export within one step cancel. By default each is billed as it was metered."""
    gaps: Literal[Gaps, "estimate"] = "refuse"
    """What to do about missing readings: refuse them, join their neighbours by a line, count them as 0, or
    estimate them from the building's like days and the others' seasons. "estimate" also fills out the files
    that start late or end early."""
    estimates: dict[str, Estimate] = Field(default_factory=dict)
    """By name, members with no meter file, as in `{ Flat1 = { kwh = 2500, like = "Home2" } }`. Where
    `buildings` is set, only those that it lists take part."""
    timezone: Annotated[str, AfterValidator(_known_zone_or_as_written)] | None = None
    """The buildings' time zone, such as "Europe/Vienna". Days and tariff hours follow it. By default, the
    one that the files show. It is required where the hour matters and they leave it open, as times in UTC
    do. "as-written" takes whatever clock the files show for the local one."""
    step_minutes: Annotated[Count, AfterValidator(_divides_the_day)] | None = None
    """The step to which all readings are brought, with energy conserved. By default the loads' longest,
    or the finest meter's where a peak is charged or a price may change within that."""
    start: dt.date | None = None
    """The first day to read. By default, the first that all the files cover."""
    end: dt.date | None = None
    """The last day to read. By default, the last that all the files cover."""
    max_cut: Fraction = 0.1
    """The part of the longest load, from `start` to `end`, that may be lost since another file is shorter."""
    year: Annotated[int, Field(ge=1900, le=2200)] | None = None
    """Where no file has a year, the year to read them as, date for date. By default 2017."""
    wind: bool = False
    """Whether generation has wind or another source that runs at night, so that this draws no warning."""
    weather: InputPath | None = None
    """An EPW, TMY3 or TMY2 weather file, for `solar`."""
    solar: dict[str, Positive | SolarArray] = Field(default_factory=dict)
    """By building, panels whose output is computed from `weather`: their kW, or a table."""

    @property
    def named_zone(self) -> dt.tzinfo | None:
        return zone_named(self.timezone) if self.timezone and self.timezone != AS_WRITTEN else None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.solar and self.weather is None:
            raise ValueError("data.solar needs the weather. Set data.weather to an EPW or TMY file")
        places = [
            f"{role}{name}"
            for role, source in (("load", self.load), ("generation", self.generation))
            for name in ([f".{name}" for name in source] if isinstance(source, dict) else [""])
            if source is not None
        ]
        for key in self.recipes:
            if not any(f"{key}/".startswith(f"{place}/") for place in places):
                raise ValueError(
                    f'data.recipes has "{key}", which is no file of [data]. {nearest(key, places)}'
                )
        if self.start and self.end and self.end < self.start:
            raise ValueError("data.end is before data.start. Swap them")
        return self
