"""Small sites for the pages' tests, and ways to look at a page."""

import datetime as dt
import html
import json
import re
import shutil
import time

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from ces_sim.results.tables import SCHEMAS
from tests.communities import from_meters, meters

HOSTILE = ["<script>alert(1)</script>", "=1+1", "../x"]
TERMS = {"currency": "EUR", "settlement.period": "week"}


def site(names, days=14, **options):
    """Two weeks from Monday 2021-03-01, settled weekly."""
    tables = meters(len(names), days, **options)
    return from_meters(*(table.set_axis(names, axis=1) for table in tables), TERMS)


def embedded(report, name="figures"):
    return json.loads(re.search(f'id="{name}">(.*?)</script>', report.read_text(encoding="utf-8"))[1])


def words(page):
    """The page's HTML, up to its charts' data."""
    return page.read_text(encoding="utf-8").partition('id="figures"')[0]


def texts_of(page, table):
    """The cells of the table with this id, row by row from its header on."""
    rows = re.search(f'<table id="{table}".*?</table>', words(page), re.DOTALL)[0].split("</tr>")[:-1]
    return [
        [html.unescape(re.sub("<.*?>", "", cell)) for cell in re.findall("<t[dh] .*?</t[dh]>", row)]
        for row in rows
    ]


def rows_of(page, table):
    """Each row's first cell, and the others by heading. A leading figure is a number."""

    def value(text):
        figure = re.match(r"(?:about )?([-+]?[\d,]*\d(?:\.\d+)?)(?:$|[ %])", text)
        return float(figure[1].replace(",", "")) if figure else text

    header, *body = texts_of(page, table)
    return [(row[0], dict(zip(header[1:], map(value, row[1:]), strict=True))) for row in body]


def cells(page, table):
    """The table with this id, by its first column and then by heading."""
    return dict(rows_of(page, table))


def until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.05)
    return result


def errors_and_requests(browser):
    """The console's errors, and every address asked for, since the last call."""
    errors = [entry["message"] for entry in browser.get_log("browser") if entry["level"] == "SEVERE"]
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    asked = [e["params"]["request"]["url"] for e in events if e["method"] == "Network.requestWillBeSent"]
    return errors, [url for url in asked if not url.startswith(("data:", "blob:", "chrome"))]


def stretched(source, target, times):
    """A run folder whose days are those of `source`, `times` over."""
    shutil.copytree(source, target)
    summary = json.loads((source / "summary.json").read_text(encoding="utf-8"))
    shifts = [dt.timedelta(summary["days"] * turn) for turn in range(times)]
    for name in ("dispatch", "bills", "settlements"):
        table = pq.read_table(source / f"{name}.parquet").to_pandas(date_as_object=False)
        dated = [column for column in ("time", "date", "start", "end") if column in table]
        whole = pd.concat(table.assign(**{c: table[c] + shift for c in dated}) for shift in shifts)
        arrow = pa.Table.from_pandas(whole, preserve_index=False).cast(SCHEMAS[name])
        pq.write_table(arrow, target / f"{name}.parquet", row_group_size=90_000)

    def later(record, shift):
        keys = record.keys() & {"date", "start", "end"}
        return record | {key: str(dt.date.fromisoformat(record[key]) + shift) for key in keys}

    for records in (summary["settlements"], summary["events"], summary["stability"]["partitions"]):
        records[:] = [later(record, shift) for shift in shifts for record in records]
    summary |= {"end": later(summary, shifts[-1])["end"], "days": summary["days"] * times}
    (target / "summary.json").write_text(json.dumps(summary), encoding="utf-8")
    return target
