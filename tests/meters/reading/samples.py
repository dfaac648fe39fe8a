"""Small meter files, written as the tests need them."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

from ces_sim.errors import InputError
from ces_sim.meters.read import read_meters
from ces_sim.scenario.data import Data


def read(load, **options):
    return read_meters(Data(load=load, **options))


def refusal(load, **options):
    with pytest.raises(InputError) as caught:
        read(load, **options)
    return str(caught.value)


read_kw, refusal_kw = partial(read, unit="kW"), partial(refusal, unit="kW")
"""For files that state no unit."""


def told(meters):
    return "\n".join((*meters.assumptions, *meters.warnings))


def kwh(meters, role="load"):
    return getattr(meters, role).sum(axis=1) * meters.step_minutes / 60


def wave(count, scale=1.0):
    """Readings that rise and fall, and that differ from their neighbours."""
    return scale * (1 + np.arange(count) * 7 % 11 / 4)


def frame(start="2024-03-13", steps=48, minutes=60, zone=None, names=("A", "B")):
    index = pd.date_range(start, periods=steps, freq=f"{minutes}min", tz=zone, name="time")
    return pd.DataFrame({name: wave(steps, i) for i, name in enumerate(names, 1)}, index)


def lines_of(table, pattern="%Y-%m-%d %H:%M"):
    return table.to_csv(date_format=pattern, lineterminator="\n").splitlines()


def write(path, content, encoding="utf-8"):
    """Save a DataFrame, a list of lines or a text."""
    content = lines_of(content) if isinstance(content, pd.DataFrame) else content
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes((content if isinstance(content, str) else "\n".join(content) + "\n").encode(encoding))
    return path


def nem12(registers, minutes=30):
    """From {(NMI, suffix): days of kWh}, starting on 13 March 2024."""
    lines = ["100,NEM12,202404010000,FROM,TO"]
    for (nmi, suffix), days in registers.items():
        lines.append(f"200,{nmi},E1B1,1,{suffix},N1,SERIAL,kWh,{minutes},")
        lines += [
            f"300,202403{13 + i},{','.join(map(str, day))},A,,,20240401000000," for i, day in enumerate(days)
        ]
    return [*lines, "900"]


def green_button(series, start=1709967600, seconds=3600, clock=True):
    """From [(flow direction, unit code, power of ten, values)], from 9 March 2024 in Denver."""

    def entry(address, content, *related):
        links = "".join(f'<link rel="related" href="{link}"/>' for link in related)
        return f'<entry><link rel="self" href="{address}"/>{links}<content>{content}</content></entry>'

    entries = [entry("/UsagePoint/1", "<e:UsagePoint/>", "/UsagePoint/1/MeterReading")]
    if clock:
        rules = "<e:dstEndRule>B40E2000</e:dstEndRule><e:dstStartRule>360E2000</e:dstStartRule>"
        offsets = "<e:dstOffset>3600</e:dstOffset><e:tzOffset>-25200</e:tzOffset>"
        entries.append(entry("/Clock/1", f"<e:LocalTimeParameters>{rules}{offsets}</e:LocalTimeParameters>"))
    for number, (direction, unit, power, values) in enumerate(series):
        meter = f"/UsagePoint/1/MeterReading/{number}"
        kind = f"<e:flowDirection>{direction}</e:flowDirection><e:uom>{unit}</e:uom>"
        kind += f"<e:powerOfTenMultiplier>{power}</e:powerOfTenMultiplier>"
        readings = "\n".join(
            f"<e:IntervalReading><e:timePeriod><e:duration>{seconds}</e:duration>"
            f"<e:start>{start + i * seconds}</e:start></e:timePeriod>"
            f"<e:value>{value}</e:value></e:IntervalReading>"
            for i, value in enumerate(values)
        )
        entries += [
            entry(f"{meter}/IntervalBlock/1", f"<e:IntervalBlock>{readings}</e:IntervalBlock>"),
            entry(meter, "<e:MeterReading/>", f"{meter}/IntervalBlock", f"/ReadingType/{number}"),
            entry(f"/ReadingType/{number}", f"<e:ReadingType>{kind}</e:ReadingType>"),
        ]
    spaces = 'xmlns="http://www.w3.org/2005/Atom" xmlns:e="http://naesb.org/espi"'
    return ['<?xml version="1.0"?>', f"<feed {spaces}>", *entries, "</feed>"]
