"""Random readings, written in every format in the ways that people and providers write them."""

import csv
import gzip
import io
import zipfile
from dataclasses import dataclass, field
from datetime import date, datetime, time
from decimal import Decimal
from xml.sax.saxutils import escape

import numpy as np
import openpyxl
import pandas as pd
import xlwt

from tests.meters.reading.samples import green_button

NAMES = ["Café Zoë", "Hôtel", "Müller, H.", "No. 12", "Block W", "House", "Flat 007", "Shop", "Car park"]
FIRST_DAYS = {
    None: ["2024-02-29", "2025-06-03", "2023-12-31", "2024-03-30", "2024-11-02", "2025-01-20"],
    "Europe/Vienna": ["2024-03-30", "2024-10-26"],
    "Europe/London": ["2025-03-29", "2025-10-25"],
    "America/Denver": ["2024-03-09", "2024-11-02"],
    "Australia/Sydney": ["2024-04-06", "2024-10-05"],
}
"""By zone. Its clocks change on the next day."""
ZONES = (None, None, None, *FIRST_DAYS)
DATES = dict.fromkeys(["%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d %b %Y", "%B %d, %Y", "%d-%b-%y", "%a %d %B %Y"])
DATES |= dict.fromkeys(["%d.%m.%Y", "%d.%m.%y", "%d/%m/%Y", "%d-%m-%Y", "{0.day}/{0.month}/%Y"], "day-first")
DATES |= dict.fromkeys(["%m/%d/%Y", "%m/%d/%y", "{0.month}/{0.day}/%Y"], "month-first")
CLOCKS = ["%H:%M", "%H:%M", "%H:%M:%S", "{0.hour}:%M", "%I:%M %p", "%I:%M:%S%p", "%H:%M:%S.000"]
TITLES = [[], [], [["Meter export"], []], [["Account", "123"], ["Exported", "2025-01-31 10:00"], []]]
WORDS = {
    "load": [("Usage",), ("Consumption",), ("Verbrauch",)],
    "load generation": [("Load", "Generation"), ("Consumption", "Solar"), ("Verbrauch", "Erzeugung")],
    "import export": [("Import", "Export"), ("Bezug", "Einspeisung"), ("From grid", "To grid")],
    "net": [("Net",), ("Net consumption",)],
}


@dataclass
class Truth:
    """Whole Wh by interval and building, so that every unit writes them exactly."""

    load: pd.DataFrame
    generation: pd.DataFrame
    minutes: int
    flows: str = "load"
    keys: dict = field(default_factory=dict)
    """What whoever wrote the files would answer, by key."""
    has_offsets: bool = False

    def kw(self, role):
        return getattr(self, role).to_numpy().T * 60 / self.minutes / 1000

    def channels(self, name):
        """One building's columns, in the order of `flows`."""
        taken, given = self.load[name], self.generation[name]
        return [taken - given] if self.flows == "net" else [taken, given][: len(self.flows.split())]


def drawn(rng, zones=ZONES, steps=(5, 10, 15, 30, 60, 60), days=(1, 2, 3), most=3, flows=("load",)):
    zone, minutes, flows = rng.choice(zones), rng.choice(steps), rng.choice(flows)
    first = pd.Timestamp(rng.choice(FIRST_DAYS[zone]))
    end = first + pd.Timedelta(days=max(rng.choice(days), 2 if zone else 1))
    index = pd.date_range(first, end, freq=f"{minutes}min", tz=zone, inclusive="left")
    names, numbers = rng.sample(NAMES, rng.randint(1, most)), np.random.default_rng(rng.getrandbits(32))
    high = rng.choice([900, 3000, 2_000_000])
    load, generation = (
        pd.DataFrame(numbers.integers(1, high, (len(index), len(names))), index, names) for _ in range(2)
    )
    generation = generation.mul((index.hour > 7) & (index.hour < 17) & (flows != "load"), axis=0)
    if flows in ("import export", "net"):
        load, generation = (load - generation).clip(0), (generation - load).clip(0)
    return Truth(load, generation, minutes, flows)


class Style:
    """One author's habits. Its cells are texts, but for numbers, and for times where they are `typed`."""

    def __init__(self, rng, truth, *, typed=False):
        self.rng, self.truth, self.typed = rng, truth, typed
        self.date, self.clock = rng.choice(list(DATES)), rng.choice(CLOCKS)
        self.unit = rng.choice(["W", "kW", "kW", "MW", "Wh", "kWh", "kWh", "MWh"])
        # Only the four common units are offered as answers.
        self.label = rng.choice(["{} ({})", "{} [{}]", "{} {}"] * 3 + ["{}"] * (self.unit[0] != "M"))
        self.case = rng.choice([str, str, str.upper, str.lower])
        self.words = rng.choice(WORDS[truth.flows])
        self.separator, self.mark = rng.choice(",,;;\t|"), rng.choice(".,")
        # Among commas, 1.234 for a thousand cannot be told from a fraction.
        other = "," if self.mark == "." else "." * (self.separator != ",")
        self.group, self.is_padded = rng.choice(["", "", " ", "'", other]), rng.random() < 0.5
        self.encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])
        truth.keys |= {"unit": self.unit, "decimal": self.mark, "date_order": DATES[self.date]}
        truth.keys |= {"buildings": list(truth.load), "building_column": "Site"}

    def heading(self, name):
        # "No. 12 kW" may be a size, "Block W kW" two units, and "Shop W" a name.
        is_unclear = name[-1].isdigit() or len(name.split()[-1]) < 3 or self.unit == "W"
        return ("{} ({})" if is_unclear and self.label == "{} {}" else self.label).format(name, self.unit)

    def amounts(self, wh):
        scale = Decimal(1 if self.unit.endswith("h") else 60 // self.truth.minutes)
        return [int(one) * scale.scaleb({"W": 0, "k": -3, "M": -6}[self.unit[0]]) for one in wh]

    def day(self, stamp):
        return stamp.date() if self.typed else stamp.strftime(self.date.format(stamp))

    def hour(self, stamp):
        return stamp.time() if self.typed else stamp.strftime(self.clock.format(stamp))

    def times(self):
        """The headings of the columns of time, and each interval's cells."""
        rng, starts = self.rng, self.truth.load.index
        ends = starts + pd.Timedelta(minutes=self.truth.minutes)
        stamps = rng.choice([starts, starts, ends])
        way = rng.choice(["one", "one", "two", "two", "both ends", "24:00", "range", "offsets"])
        heading = rng.choice(["time", "Date/Time", "Zeitstempel", "Timestamp", "when"])

        def whole(stamp):
            return datetime.combine(*cells(stamp)) if self.typed else " ".join(cells(stamp))

        def cells(stamp):
            return [self.day(stamp), self.hour(stamp)]

        if way == "offsets" and starts.tz:
            self.truth.has_offsets = True
            return [heading], [[stamp.isoformat()] for stamp in stamps]
        if way == "both ends":
            return ["Start", "End"], [[whole(a), whole(b)] for a, b in zip(starts, ends, strict=True)]
        if way in ("24:00", "range"):
            clocks = starts.strftime("%H:%M - ") + ends.strftime("%H:%M")
            clocks = clocks if way == "range" else ends.strftime("%H:%M").str.replace("00:00", "24:00")
            return ["Date", "Time"], [[self.day(a), clock] for a, clock in zip(starts, clocks, strict=True)]
        if way == "two":
            return ["Date", "Time"], list(map(cells, stamps))
        return [heading], [[whole(stamp)] for stamp in stamps]

    def wide(self, columns):
        """A column for each of these series of Wh, by heading."""
        headings, times = self.times()
        amounts = zip(*map(self.amounts, columns.values()), strict=True)
        rows = [[*when, *own] for when, own in zip(times, amounts, strict=True)]
        return [[*headings, *map(self.heading, columns)], *rows[:: self.rng.choice([1, 1, -1])]]

    def long(self, columns, key):
        """A row for each time and series, which the column `key` names."""
        headings, times = self.times()
        blocks = [
            [[*when, name, amount] for when, amount in zip(times, self.amounts(wh), strict=True)]
            for name, wh in columns.items()
        ]
        blocks = self.rng.choice([blocks, zip(*blocks, strict=True)])
        return [[*headings, key, self.heading("Value")], *(row for block in blocks for row in block)]

    def day_rows(self, columns, key):
        """A row for each day and series, with the times along the headings."""
        index, minutes = self.truth.load.index, self.truth.minutes
        count = 1440 // minutes
        ends = [f"{at // 60:02}:{at % 60:02}" for at in range(minutes, 1441, minutes)]
        times = self.rng.choice([list(map(self.hour, index[:count])), ends, range(1, count + 1)])
        rows = [["Date", key, "Unit", *(str(at) if isinstance(at, int) else at for at in times)]]
        for at in range(0, len(index), count):
            for name, wh in columns.items():
                rows.append([self.day(index[at]), name, self.unit, *self.amounts(wh[at : at + count])])
        return rows

    def dressed(self, rows):
        """With titles, an empty row, a row of totals and the author's letter case."""
        rng, (headings, *rows) = self.rng, rows
        if rng.random() < 0.3:
            sums = [sum(own) if isinstance(own[0], Decimal) else "" for own in zip(*rows, strict=True)]
            rows.append(["Total", *sums[1:]])
        if rng.random() < 0.3:
            rows.insert(rng.randrange(len(rows)), rng.choice([[], [""] * len(headings)]))
        return [*rng.choice(TITLES), [self.case(h) if isinstance(h, str) else h for h in headings], *rows]

    def csv(self, rows):
        rng, text = self.rng, io.StringIO()
        pad, quoting = rng.choice(["", "", " "]), rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
        ending = rng.choice(["\n", "\r\n", "\r"])
        writer = csv.writer(text, delimiter=self.separator, quoting=quoting, lineterminator=ending)
        writer.writerows([pad + self._text(cell) + pad for cell in row] for row in rows)
        return text.getvalue().encode(self.encoding)

    def _text(self, cell):
        if not isinstance(cell, Decimal):
            return cell
        digits = f"{cell if self.is_padded else cell.normalize():,f}"
        return digits.translate({ord("."): self.mark, ord(","): self.group})


def _plain(rows):
    return [[float(cell) if isinstance(cell, Decimal) else cell for cell in row] for row in rows]


def xlsx(rows):
    book = openpyxl.Workbook()
    for row in _plain(rows):
        book.active.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


def xls(rows):
    formats = {datetime: "yyyy-mm-dd hh:mm", date: "yyyy-mm-dd", time: "hh:mm"}
    styles = {kind: xlwt.easyxf(num_format_str=text) for kind, text in formats.items()}
    sheet = (book := xlwt.Workbook()).add_sheet("Sheet1")
    for line, row in enumerate(_plain(rows)):
        for column, cell in enumerate(row):
            sheet.write(line, column, cell, styles.get(type(cell), xlwt.Style.default_style))
    book.save(content := io.BytesIO())
    return content.getvalue()


def ods(rows):
    def cell(value):
        if isinstance(value, str):
            return f'office:value-type="string"><text:p>{escape(value)}</text:p>' if value else ">"
        if isinstance(value, time):
            return f'office:value-type="time" office:time-value="{value:PT%HH%MM%SS}">'
        if isinstance(value, date):
            return f'office:value-type="date" office:date-value="{value.isoformat()}">'
        return f'office:value-type="float" office:value="{value}">'

    def space(name):
        return f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'

    lines = ("".join(f"<table:table-cell {cell(c)}</table:table-cell>" for c in r or [""]) for r in rows)
    body = "".join(f"<table:table-row>{line}</table:table-row>" for line in lines)
    content = (
        f"<office:document-content {space('office')} {space('table')} {space('text')}><office:body>"
        f'<office:spreadsheet><table:table table:name="Sheet1">{body}</table:table></office:spreadsheet>'
        "</office:body></office:document-content>"
    )
    parts = {"mimetype": "application/vnd.oasis.opendocument.spreadsheet", "content.xml": content}
    return zipped(parts | {"META-INF/manifest.xml": f"<manifest:manifest {space('manifest')}/>"})


def data_frame(rows):
    return pd.DataFrame(_plain(rows[1:]), columns=list(map(str, rows[0])))


def parquet(rows):
    return data_frame(rows).to_parquet()


def gzipped(content):
    return gzip.compress(content, mtime=0)


def zipped(members):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return packed.getvalue()


def nem12(rng, truth):
    """The buildings' names are their NMIs. A second register takes some of the import."""
    unit, power = rng.choice([("kWh", -3), ("KWH", -3), ("Wh", 0), ("MWh", -6)])
    lines, is_split = ["100,NEM12,202507010000,FROM,TO"], rng.random() < 0.5
    for nmi in truth.load:
        second = truth.load[nmi] // 3 * is_split
        registers = {"E1": truth.load[nmi] - second} | ({"E2": second} if is_split else {})
        registers |= {"B1": truth.generation[nmi]} if truth.flows != "load" else {}
        for suffix, wh in rng.sample(list(registers.items()), len(registers)):
            lines.append(f"200,{nmi},{''.join(registers)},1,{suffix},N1,SERIAL,{unit},{truth.minutes},")
            for day, own in wh.groupby(wh.index.date):
                values = ",".join(f"{Decimal(int(one)).scaleb(power):f}" for one in own)
                lines.append(f"300,{day:%Y%m%d},{values},{rng.choice(['A', 'A', 'E52'])},,,20250701000000,")
    return rng.choice(["\n", "\r\n"]).join([*lines, "900", ""]).encode()


def espi(rng, truth, name):
    """Green Button, by Denver's clock."""
    (code, scale), power = rng.choice([(72, 1), (38, 60 // truth.minutes)]), rng.choice([0, -3])
    directions = {"load": [1], "import export": [1, 19], "net": [4]}[truth.flows]
    channels = zip(directions, truth.channels(name), strict=True)
    series = [(direction, code, power, wh * scale * 10**-power) for direction, wh in channels]
    start = int(truth.load.index[0].timestamp())
    lines = green_button(series[:: rng.choice([1, -1])], start, 60 * truth.minutes)
    return rng.choice(["\n", ""]).join(lines).encode()
