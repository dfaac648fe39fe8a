"""A home with panels, and its readings written by a template."""

import numpy as np
import pandas as pd

from tests.meters.reading.samples import write


def home(seed=0, start="2025-06-13", days=3, minutes=15):
    """kWh used, generated, imported and exported, with running totals in capitals."""
    rng = np.random.default_rng(seed)
    index = pd.date_range(start, periods=days * 1440 // minutes, freq=f"{minutes}min", name="time")
    hours = (index.hour + index.minute / 60).to_numpy()
    used = rng.integers(10, 400, len(index)) * 4 / 1000
    made = (
        np.maximum(np.sin((hours - 6) * np.pi / 12), 0) * rng.integers(1000, 3000, len(index))
    ).round() / 1000
    table = pd.DataFrame(
        {"u": used, "g": made, "i": (used - made).clip(0), "e": (made - used).clip(0)}, index
    )
    for flow in "ugie":
        table[flow.upper()] = 5000 + table[flow].cumsum()
    return table.round(3).assign(
        a=index,
        b=index + pd.Timedelta(minutes=minutes),
        n=(hours * 60 / minutes).round().astype(int) + 1,
        peak=((hours >= 10) & (hours < 22)).astype(int),
    )


HOME = home()


def written(row, table=HOME, *, opening=False):
    """A line for each step, from the text of an f-string. With `opening`, also the totals at the start."""
    steps = table.to_dict("records")
    if opening:
        steps.insert(0, steps[0] | dict.fromkeys("UGIE", 5000) | {"b": steps[0]["a"]})
    template = compile(f'f"""{row}"""', "row", "eval")
    return [eval(template, {}, step) for step in steps]


def saved(folder, head, row, name="home.csv", table=HOME, **options):
    return write(folder / name, [head, *written(row, table, **options)])


def assert_gives(meters, load, generation=0):
    assert len(meters.names) == 1 and list(meters.stamps) == list(load.index)
    np.testing.assert_allclose(meters.load[0] * meters.step_minutes / 60, load, atol=1e-8)
    np.testing.assert_allclose(meters.generation[0] * meters.step_minutes / 60, generation, atol=1e-8)


def assert_flows(meters, flows):
    assert_gives(meters, HOME[flows[0]], HOME.get(flows[1:2], 0))
