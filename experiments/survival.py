"""The share of communities still whole, month by month: by rule, switching cost, period and network."""

import datetime as dt
from typing import Any

import pandas as pd

from experiments.method.command import Bench, at_least, conduct, parser_for
from experiments.method.intervals import proportion
from experiments.method.settling import RULES, first_breakaway
from experiments.method.solving import Community

# A switching cost is per member, in per cent of a member's mean saving over the data, so that homes and
# hospitals compare. One factor is varied at a time, from its first level.
LEVELS: dict[str, tuple[Any, ...]] = {
    "switching_cost_percent": (0, 0.1, 0.3, 1, 3),
    "period": ("month", "week", "quarter", "year"),
    "network": ("complete", "ring", "star", "path", "empty"),
}
BASE = {factor: levels[0] for factor, levels in LEVELS.items()}
SETTINGS = [BASE, *(BASE | {factor: level} for factor, levels in LEVELS.items() for level in levels[1:])]
_DRAWN_RULE = "proportional"


def survival(bench: Bench, draws: int | None = None, buildings: int | None = None) -> None:
    draws, buildings = draws or (2 if bench.quick else 20), buildings or (3 if bench.quick else 4)
    communities = [bench.community(members) for members in bench.pool.draws(buildings, draws)]
    outcomes = pd.DataFrame(
        {"draw": number} | row for number, community in enumerate(communities) for row in _outcomes(community)
    )
    dates = communities[0].year["dates"].tolist()
    curves = survival_curves(outcomes, _month(dates[0], dates[-1]))
    bench.write("survival-draws", outcomes)
    bench.write("survival", curves)
    _draw(bench, curves)
    last = curves[curves["month"] == curves["month"].max()]
    print(f"Still whole at the end, of {draws} communities of {buildings} buildings:")
    print(last.pivot(index=list(LEVELS), columns="rule", values="count")[list(RULES)].to_string())


def survival_curves(outcomes: pd.DataFrame, months: int) -> pd.DataFrame:
    """A community is whole after a month if no subgroup has left by that month's last review."""
    keys = ["rule", *LEVELS]
    return pd.DataFrame(
        dict(zip(keys, setting, strict=True)) | {"month": month} | proportion(~(rows["month"] <= month))
        for setting, rows in outcomes.groupby(keys, sort=False)
        for month in range(months + 1)
    )


def _outcomes(community: Community) -> list[dict[str, Any]]:
    year = community.year
    saving = float(year["no_storage"].sum() - year["costs"][:, -1].sum())
    rows = []
    for rule in RULES:
        for setting in SETTINGS:
            cost = setting["switching_cost_percent"] / 100 * max(saving, 0) / len(community.names)
            left = first_breakaway(community, rule, setting["period"], cost, setting["network"])
            rows.append(
                {
                    "buildings": " ".join(community.names),
                    "energy_kwh": year["size"][0],
                    "saving": saving,
                    "rule": rule,
                    **setting,
                    "switching_cost": cost,
                    "month": _month(year["dates"][0].item(), left.date) if left else float("nan"),
                    "date": left and left.date,
                    "leavers": left and " ".join(left.members),
                    "gain": left and left.gain,
                }
            )
    return rows


def _month(start: dt.date, date: dt.date) -> int:
    return 12 * (date.year - start.year) + date.month - start.month + 1


def _draw(bench: Bench, curves: pd.DataFrame) -> None:
    with bench.figure("survival", 4) as axes:
        for panel, factor in zip(axes, ["rule", *LEVELS], strict=True):
            shown = curves
            for key, value in (BASE | {"rule": _DRAWN_RULE}).items():
                shown = shown if key == factor else shown[shown[key] == value]
            for order, (level, curve) in enumerate(shown.groupby(factor, sort=False)):
                label = level if isinstance(level, str) else f"{level:g}%"
                # Curves often coincide, and dashes let the lower one show.
                style = ("-", "--", ":")[order % 3]
                (line,) = panel.step(curve["month"], curve["value"], style, where="post", label=label)
                panel.fill_between(
                    curve["month"],
                    curve["low"],
                    curve["high"],
                    step="post",
                    color=line.get_color(),
                    alpha=0.07,
                    linewidth=0,
                )
            name = factor.removesuffix("_percent").replace("_", " ")
            panel.set_title(f"By {name}" + f" ({_DRAWN_RULE})" * (factor != "rule"), fontsize=10)
            panel.set(xlabel="month", ylim=(-0.02, 1.02), xticks=range(0, curves["month"].max() + 1, 2))
            panel.legend(fontsize=8, frameon=False, ncols=3, loc="upper center", bbox_to_anchor=(0.45, -0.22))
        axes[0].set_ylabel("share still whole")


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--draws", type=at_least(1), metavar="N", help="communities to draw (20)")
    parser.add_argument("--buildings", type=int, choices=range(2, 9), help="in each community (4)")
    arguments = parser.parse_args()
    conduct(arguments, lambda bench: survival(bench, arguments.draws, arguments.buildings))


if __name__ == "__main__":
    main()
