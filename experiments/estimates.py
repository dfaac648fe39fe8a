"""How far results move when a metered member is hidden, wholly or for seven months, and then estimated."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import ces_sim
from ces_sim.data.meters import read_meters
from experiments.method.command import Bench, at_least, conduct, parser_for

_MEMBERS = 4
_HIDDEN_PART = 7 / 12


def estimates(bench: Bench, draws: int | None = None) -> None:
    meters = read_meters(bench.pool.terms.data)
    whole = [day.steps for day in meters.days if day.whole]
    load, generation = (
        pd.DataFrame(kw.T, meters.stamps, meters.names).iloc[whole[0].start : whole[-1].stop]
        for kw in (meters.load, meters.generation)
    )
    rows = []
    for number in range(draws or (1 if bench.quick else len(bench.pool.buildings))):
        # Each building has its turn at being hidden.
        hidden = bench.pool.buildings[number % len(bench.pool.buildings)]
        others = [name for name in bench.pool.draw(_MEMBERS, number) if name != hidden]
        group = [*np.random.default_rng(number).permutation(others).tolist()[: _MEMBERS - 1], hidden]
        truth = _figures(bench, hidden, {"load": load[group], "generation": generation[group]})
        for case, data in _cases(load[group], generation[group], number):
            figures = _figures(bench, hidden, data)
            errors = {
                f"{key}_error": 100 * (figures[key] - true) / abs(true or np.nan)
                for key, true in truth.items()
            }
            rows.append({"case": case, "hidden": hidden, "group": " ".join(group)} | truth | errors)
    table = pd.DataFrame(rows)
    bench.write("estimates", table)
    errors = table.set_index("case").filter(like="_error")
    sizes = errors.abs().groupby("case", sort=False).agg(["median", "max"])
    print("Size of the error, %", sizes.round(1).to_string(), sep="\n")
    print("Mean error, %", errors.groupby("case", sort=False).mean().round(1).to_string(), sep="\n")


def _cases(load: pd.DataFrame, generation: pd.DataFrame, number: int) -> Iterator[tuple[str, dict[str, Any]]]:
    """The group's last member is hidden. A naive estimate follows each of ours."""
    like, *_, hidden = load.columns
    mean = load[hidden].mean()
    estimate = {hidden: {"kwh": 8760 * mean, "like": like}}
    yield "no file", {"load": load.drop(columns=hidden), "generation": generation, "estimates": estimate}
    yield "no file: constant load", {"load": load.assign(**{hidden: mean}), "generation": generation}
    copy = load[like] * mean / load[like].mean()
    yield "no file: copy, not moved", {"load": load.assign(**{hidden: copy}), "generation": generation}
    # The hidden months open in each month in turn, and go round the end of the data.
    gap = (np.arange(len(load)) / len(load) - 5 * number / 12) % 1 < _HIDDEN_PART
    tables = {"load": load, "generation": generation}
    holed = {role: kw.assign(**{hidden: kw[hidden].mask(gap)}) for role, kw in tables.items()}
    yield "seven months", holed | {"gaps": "estimate"}
    mean_days = {role: kw.fillna(kw.groupby(kw.index.time).transform("mean")) for role, kw in holed.items()}
    yield "seven months: own mean day", mean_days


def _figures(bench: Bench, hidden: str, data: dict[str, Any]) -> dict[str, float]:
    result = ces_sim.allocate(bench.pool.terms, {"data": data}).to_dict()
    alone, share = result["no_storage_cost"], result["shares"][hidden]
    return {
        "saving": sum(alone.values()) - result["total_cost"],
        "energy_kwh": result["energy_kwh"],
        "share": share,
        "own_saving": alone[hidden] - share,
    }


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument(
        "--draws", type=at_least(1), metavar="N", help="groups to draw (one for each building)"
    )
    arguments = parser.parse_args()
    conduct(arguments, lambda bench: estimates(bench, arguments.draws))


if __name__ == "__main__":
    main()
