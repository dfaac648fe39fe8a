"""A sweep's outcomes against each varied key, and how long its groups last."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ces_sim.errors import InputError
from ces_sim.reports.figures.style import INK, PALETTE, Figure, axis, colour, dash, figure, label, wrapped
from ces_sim.reports.sweep.variants import Variants, as_words, savings_basis
from ces_sim.reports.table import titled
from ces_sim.results.sweep.reading import SweepRecord
from ces_sim.results.sweep.survival import kaplan_meier
from ces_sim.results.sweep.tables import RUN_FIGURES
from ces_sim.scenario.base import nearest

_MONEY = "money"
OUTCOMES = {
    "saving": ("Saving", _MONEY),
    "total_cost": ("Total cost", _MONEY),
    "saving_from_sharing": ("Gain over a battery each", _MONEY),
    "sharing_saving": ("Saving from sharing between meters", _MONEY),
    "battery_saving": ("Saving that the battery adds", _MONEY),
    "energy_kwh": ("Battery capacity", "kWh"),
    "power_kw": ("Battery power", "kW"),
    "largest_dsat": ("Largest DSAT", _MONEY),
    "lived_dsat": ("Lived DSAT", _MONEY),
    "contract_later_shortfall": ("Contract's shortfall on later periods", _MONEY),
    "contract_later_exit_fee": ("Exit fee that closes that shortfall", _MONEY),
    "breakaways": ("Breakaways", "per run"),
    "public_cost": ("Public cost", _MONEY),
    "saving_gini": ("Inequality of savings", "Gini"),
    "peak_kw": ("Highest import", "kW"),
    "emissions_kg": ("Emissions", "kg of CO₂"),
    "npv": ("Net present value", _MONEY),
}
_OTHER_AMOUNTS = """no_storage_cost own_battery_cost operating_gap grants public_feed_in carbon_revenue
    utility_lost_revenue least_exit_fee least_subsidy money_lost sharing_fees rewards""".split()  # noqa: SIM905
_KEY_UNITS = {
    "storage.energy_cost": "per kWh",
    "storage.power_cost": "per kW",
    "storage.wear_cost": "per kWh",
    "storage.fixed_cost": "",
    "tariff.buy": "per kWh",
    "tariff.sell": "per kWh",
    "tariff.demand_charge": "per kW",
    "sharing.fee": "per kWh",
    "sharing.battery_fee": "per kWh",
    "sharing.reward": "per kWh",
    "policy.network_fee": "per kWh",
    "contract.shared_price": "per kWh",
    "contract.drawn_price": "per kWh",
    "policy.carbon_price": "per tonne",
    "dynamics.switching_cost": "per member",
    "dynamics.exit_fee": "per member",
}
_MOST_LEVELS = 12


def outcome_name(sweep: SweepRecord, name: str) -> str:
    if name == "saving":
        return f"Saving against {savings_basis(sweep)}"
    return OUTCOMES[name][0] if name in OUTCOMES else name


def outcome(sweep: SweepRecord, name: str, key: str | None = None) -> Figure:
    """A faint mark for each run, and a line through the means for each setting of the other keys."""
    variants, currency = Variants(sweep), sweep.summary["currency"]
    key = _known("key", key or variants.axes[0], _keys(sweep, variants))
    runs = _finished_runs(sweep).dropna(subset=[_known("outcome", name, list(RUN_FIGURES))])
    column = sweep.results[key]
    is_number = pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column)
    is_number = is_number and bool(column.notna().all())
    texts = _levels(sweep.results, key, variants)
    levels = [] if is_number else list(dict.fromkeys(texts))
    places = runs[key] if is_number else texts[runs.index].map(levels.index)
    points = pd.DataFrame({"x": places.astype(float), "y": runs[name].astype(float)})
    others = _settings(runs, key, variants)
    if others.nunique() > len(PALETTE):
        others[:] = ""
    count, traces = others.nunique(), []
    for number, (setting, group) in enumerate(points.groupby(others, sort=False)):
        shade = colour(number) if count > 1 else INK
        shift = 0 if is_number else 0.4 * (number - (count - 1) / 2) / count
        means, of_group = group.groupby("x")["y"].mean(), runs.loc[group.index]
        shared = {"type": "scatter", "name": label(setting or "Mean", 60), "legendgroup": str(number)}
        has_means = len(means) <= _MOST_LEVELS or len(means) < len(group) or not is_number
        marker = {"color": shade, "size": 6, "opacity": 0.4 if has_means else 0.8}
        traces.append(
            shared
            | {"mode": "markers", "x": (group["x"] + shift).tolist(), "y": group["y"].round(6).tolist()}
            | {"marker": marker | {"symbol": np.where(of_group["exact"], "circle", "x").tolist()}}
            | {"hovertext": of_group["run"].tolist(), "showlegend": not has_means}
            | {"hovertemplate": "Run %{hovertext}: %{y:,.2f}"}
        )
        if has_means:
            is_exact = of_group["exact"].astype(bool).groupby(group["x"]).all()
            traces.append(
                shared
                | {"mode": "lines+markers" if is_number else "markers", "line": {"color": shade}}
                | {"x": (means.index + shift).tolist(), "y": means.tolist()}
                | {
                    "marker": {
                        "size": 9,
                        "color": shade,
                        "symbol": np.where(is_exact, "circle", "x").tolist(),
                    }
                }
                | {"hovertemplate": "Mean: %{y:,.2f}"}
            )
    unit = f"{currency} {_KEY_UNITS[key]}".strip() if key in _KEY_UNITS else ""
    across = axis(label(f"{key} ({unit})" if unit else key), zeroline=False, showgrid=False, ticks="outside")
    if not is_number:
        across |= {"tickvals": list(range(len(levels))), "ticktext": [wrapped(text, 16) for text in levels]}
        across |= {"range": [-0.5, len(levels) - 0.5]}
    return figure(
        traces,
        300 + 18 * count * (count > 1),
        showlegend=count > 1,
        xaxis=across,
        yaxis=axis(wrapped(_outcome_axis(sweep, name), 34)),
    )


def survival(sweep: SweepRecord, key: str | None = None) -> Figure:
    """The part of the runs with no breakaway yet: by "variant", or by a key's values or their thirds."""
    variants, runs = Variants(sweep), _finished_runs(sweep)
    key = _known("key", key or variants.axes[0], _keys(sweep, variants))
    levels = runs["variant"].map(variants.titles) if key == "variant" else _levels(runs, key, variants)
    is_many = levels.nunique() > (3 if key in variants.sampled else _MOST_LEVELS)
    if key == "seed":
        levels[:] = "All runs"
    elif is_many and pd.api.types.is_numeric_dtype(runs[key]) and runs[key].notna().all():
        thirds = (
            runs[key].astype(float).groupby(pd.qcut(runs[key].astype(float), 3, False, duplicates="drop"))
        )
        levels = thirds.transform("min").map("{:.3g} to ".format) + thirds.transform("max").map(
            "{:.3g}".format
        )
        runs = runs.sort_values(key)
    traces, count = [], levels.nunique()
    for number, (level, group) in enumerate(runs.groupby(levels, sort=False)):
        first = group["days_to_first_breakaway"]
        curve = pd.DataFrame(kaplan_meier(first.fillna(group["days"]).tolist(), first.notna().tolist()))
        days, named = curve["day"].tolist(), {"type": "scatter", "mode": "lines", "legendgroup": str(number)}
        # The runs of several variants on one draw are not independent, so together they get no band.
        if len(group) > 1 and not group.duplicated([c for c in ("sample", "seed") if c in group]).any():
            edge = named | {"showlegend": False, "hoverinfo": "skip", "line": {"shape": "hv", "width": 0}}
            edge |= {"name": "band", "x": days}
            traces.append(edge | {"y": (100 * curve["low"]).tolist()})
            shade = {"fill": "tonexty", "fillcolor": _faint(colour(number))}
            traces.append(edge | shade | {"y": (100 * curve["high"]).tolist()})
        # Earlier curves are wider, so that curves which coincide all stay in sight.
        width = 2 + (count - 1 - number) * min(2.5, 8 / count)
        traces.append(
            named
            | {"name": label(level, 40), "cliponaxis": False}
            | {"x": days, "y": (100 * curve["surviving"]).tolist()}
            | {"line": {"shape": "hv", "color": colour(number), "dash": dash(number), "width": width}}
            | {"hovertemplate": f"Day %{{x}}: %{{y:.0f}}% of {len(group)}"}
        )
    return figure(
        traces,
        xaxis=axis("Days from the start", showgrid=False, zeroline=False, ticks="outside"),
        yaxis=axis("Runs with no breakaway yet (%)", range=[-4, 104], zeroline=False),
    )


def _finished_runs(sweep: SweepRecord) -> pd.DataFrame:
    return sweep.results[sweep.results["status"] == "ok"]


def _outcome_axis(sweep: SweepRecord, name: str) -> str:
    unit = OUTCOMES[name][1] if name in OUTCOMES else _MONEY * (name in _OTHER_AMOUNTS)
    return titled(outcome_name(sweep, name), sweep.summary["currency"] if unit == _MONEY else unit)


def _faint(shade: str) -> str:
    red, green, blue = bytes.fromhex(shade[1:])
    return f"rgba({red},{green},{blue},0.12)"


def _texts(column: pd.Series) -> pd.Series:
    return pd.Series([as_words(value) for value in column], column.index, dtype=object)


def _levels(runs: pd.DataFrame, key: str, variants: Variants) -> pd.Series:
    """Each run's value of `key` in words. The lists and tables of named variants go by those names."""
    names = runs["variant"].map(variants.names)
    if key == "variant":
        return names.where(names != "", runs["variant"].map(variants.titles))
    texts = _texts(runs[key])
    if key in variants.changed and runs[key].astype(str).str.startswith(("[", "{")).any():
        return names.groupby(texts).transform(lambda own: " / ".join(dict.fromkeys(own)))
    return texts


def _settings(runs: pd.DataFrame, key: str, variants: Variants) -> pd.Series:
    """In words, what each run's variant sets apart from `key`."""
    keys = [other for other in variants.grid if other != key]
    is_named = key != "variant" and [key] != variants.changed
    words = {
        variant: ", ".join(filter(None, [variants.names[variant] * is_named, variants.settings(row, keys)]))
        for variant, row in variants.values.items()
    }
    return runs["variant"].map(words).astype(object)


def _keys(sweep: SweepRecord, variants: Variants) -> list[str]:
    varied = [key for key in sweep.summary["varied"] if key in sweep.results]
    return list(dict.fromkeys([*variants.axes, *varied, "variant"]))


def _known(argument: str, given: str, known: Sequence[str]) -> str:
    if given not in known:
        raise InputError(f'{argument}: this sweep has no "{given}". {nearest(given, known)}')
    return given
