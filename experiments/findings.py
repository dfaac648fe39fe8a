"""The figures of docs/findings.md, with their 95% intervals, from the sweep folders of its four studies."""

import argparse
import sys
from collections.abc import Callable, Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd

from ces_sim import CesSimError, InputError, Sweep
from ces_sim.results.sweep.intervals import proportion_interval, unbounded_mean, yes_no_difference
from ces_sim.settlement.ledger import CENT

Figures = Iterator[tuple[str, str, dict[str, Any]]]
"""Each is a case, a measure, and its estimate over the draws."""

_RULE, _ERROR, _START = "settlement.rule", "dynamics.perception_error", "simulation.start"


def perception(runs: pd.DataFrame) -> Figures:
    """A run has one review, so its DSAT and saving are the same at every error."""
    whole = runs.pivot(index="seed", columns=[_RULE, _ERROR], values="held_together").astype(float)
    for rule, own in runs.groupby(_RULE, sort=False):
        draws = own.drop_duplicates("seed")
        yield str(rule), "margin, % of a member's saving", _per_member(-draws["largest_dsat"], draws)
        yield str(rule), "stable with no error", proportion(draws["largest_dsat"] < CENT)
        for error, erring in own.groupby(_ERROR):
            yield str(rule), f"whole at an error of {error}", proportion(erring["held_together"])
            if rule != "nucleolus" and "nucleolus" in whole:
                more = (whole["nucleolus", error] - whole[rule, error]).to_numpy()
                figure = {"draws": len(more), "value": more.mean()} | asdict(yes_no_difference(more))
                yield str(rule), f"the nucleolus's lead at an error of {error}", figure


def regimes(runs: pd.DataFrame) -> Figures:
    """A draw's weeks are added up first, since they are not independent."""
    regime = runs["variant"].str.split(f", {_START}=").str[0]
    amounts = ["no_storage_cost", "sharing_saving", "battery_saving", "public_cost", "energy_kwh"]
    totals = {name: own.groupby("seed")[amounts].sum() for name, own in runs.groupby(regime, sort=False)}
    unshared = totals["no sharing"]
    for name, own in totals.items():
        for amount in ("sharing_saving", "battery_saving", "public_cost"):
            yield str(name), f"{amount}, % of the bills", _percent(own[amount], own["no_storage_cost"])
        for amount in ("battery_saving", "energy_kwh"):
            yield str(name), f"{amount}, % of that with no sharing", _percent(own[amount], unshared[amount])
        yield str(name), "the battery adds something", proportion(own["battery_saving"] >= CENT)


def lived_audit(runs: pd.DataFrame) -> Figures:
    for variant, own in runs.groupby("variant", sort=False):
        case = str(variant)
        yield case, "stable in hindsight", proportion(own["largest_dsat"] < CENT)
        yield case, "passes the lived audit", proportion(own["lived_passes"])
        yield case, "part_kept, %", mean(100 * own["part_kept"])
        for dsat in ("largest_dsat", "lived_dsat"):
            yield (
                case,
                f"{dsat}, % of a member's saving in hindsight",
                _per_member(own[dsat], own.assign(saving=own["hindsight_saving"])),
            )


def contract(runs: pd.DataFrame) -> Figures:
    """Amounts are those of the worst week, against a member's saving in the run's mean week."""
    for variant, own in runs.groupby("variant", sort=False):
        weekly = own.assign(saving=own["saving"] * 7 / own["days"])
        for span, prefix in {"in design": "contract", "later": "contract_later"}.items():
            case = f"{variant}, {span}"
            yield case, "stable in every week", proportion(own[f"{prefix}_dsat"] < CENT)
            for amount in ("dsat", "nucleolus_dsat", "shortfall", "least_exit_fee", "exit_fee"):
                yield (
                    case,
                    f"{amount}, % of a member's saving",
                    _per_member(own[f"{prefix}_{amount}"], weekly),
                )
        is_enough = own["contract_later_least_exit_fee"] <= own["contract_least_exit_fee"]
        yield str(variant), "the least fee in design is enough later", proportion(is_enough)


STUDIES: dict[str, Callable[[pd.DataFrame], Figures]] = {
    "perception": perception,
    "regimes": regimes,
    "lived-audit": lived_audit,
    "contract": contract,
}


def proportion(outcomes: pd.Series) -> dict[str, Any]:
    count, draws = int(outcomes.sum()), len(outcomes)
    low, high = proportion_interval(count, draws)
    return {"draws": draws, "count": count, "value": count / draws, "low": low, "high": high}


def mean(values: pd.Series) -> dict[str, Any]:
    """Of the draws that have a value, with their range."""
    known = values.astype(float).dropna()
    figure = {"draws": len(known), "value": known.mean(), "least": known.min(), "most": known.max()}
    return figure | (asdict(unbounded_mean(known.to_numpy(), 1e-9)) if len(known) > 1 else {})


def _percent(parts: pd.Series, wholes: pd.Series) -> dict[str, Any]:
    """A draw whose whole is under a cent is left out, which shows in `draws`."""
    return mean(100 * parts / wholes.where(wholes >= CENT))


def _per_member(amounts: pd.Series, runs: pd.DataFrame) -> dict[str, Any]:
    return _percent(amounts, runs["saving"] / runs["members"])


def figures(sweep: Sweep) -> pd.DataFrame:
    name, runs = sweep.result.name, sweep.results
    if name not in STUDIES:
        raise InputError(f'{sweep.folder} holds "{name}". Give a sweep of one of: {", ".join(STUDIES)}.')
    if (runs["status"] != "ok").any():
        raise InputError(f"{sweep.folder}: some runs failed. Make them again with --resume.")
    runs = runs.assign(members=runs["run"].map(sweep.buildings.groupby("run").size()))
    rows = [{"case": case, "measure": measure} | figure for case, measure, figure in STUDIES[name](runs)]
    return pd.DataFrame(
        rows,
        columns=[
            "case",
            "measure",
            "draws",
            "count",
            "value",
            "low",
            "high",
            "p_value",
            "least",
            "most",
            "withheld",
        ],
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="+", metavar="DIR", help="a finished sweep's folder")
    for folder in parser.parse_args().folders:
        try:
            sweep = Sweep(folder)
            table = figures(sweep)
        except CesSimError as error:
            print(error, file=sys.stderr)
            sys.exit(2)
        print(folder, table.to_string(index=False, float_format="{:.3g}".format, na_rep=""), sep="\n")
        if not sweep.results["exact"].all():
            print("Some of these runs are not exact.")


if __name__ == "__main__":
    main()
