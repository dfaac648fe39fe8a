"""What a sweep solved for, in sentences."""

from collections.abc import Callable, Mapping
from typing import Any

Fields = Mapping[str, Any]

_NEEDS = {
    ("npv", "irr", "payback_years"): "a run of a year or more, with a battery",
    ("contract_",): "contract.design_until",
    ("lived_",): "simulation.lived_audit",
    ("largest_dsat", "least_"): "reviews of two or more buildings",
}


def break_even_sentences(summary: Fields, title_of: Callable[[str], str] = str) -> list[str]:
    """One for each variant, and none unless the sweep solved for something."""
    solved = summary.get("break_even")
    if not solved:
        return []
    draws = {(run["sample"], run["seed"]) for run in summary["runs"]}
    outcome = f"the mean {solved['outcome']}" if len(draws) > 1 else solved["outcome"]
    return [
        (f'In "{title_of(row["variant"])}": ' if len(solved["variants"]) > 1 else "")
        + _sentence(solved, row, outcome)
        + ("" if row["exact"] else " The runs are not exact.")
        for row in solved["variants"]
    ]


def _sentence(solved: Fields, row: Fields, outcome: str) -> str:
    key, target, status = solved["key"], _figure(solved["target"]), row["status"]
    low, high = (_figure(row[end], 10) for end in ("low", "high"))
    at_low, at_high = (_figure(row[f"outcome_at_{end}"]) for end in ("low", "high"))
    unknown = f"{row['values_unknown']} of the {row['values_tried']} values tried gave no {solved['outcome']}"
    if status == "unknown":
        needs = next((text for names, text in _NEEDS.items() if solved["outcome"].startswith(names)), "")
        advice = f"That outcome needs {needs}." if needs else "See the runs' results."
        return f"No answer for {key} from {low} to {high}: {unknown}. {advice}"
    ends = f"It is {at_low} at {low}, and {at_high} at {high}."
    if status in ("above", "below", "equal"):
        side = target if status == "equal" else f"{status} {target}"
        return (
            f"There is no crossing for {key} from {low} to {high}: {outcome} is "
            f"{side} at all {row['values_tried']} values tried. {ends}"
        )
    verb = "leaves" if row["value"] == row["low"] else "meets"
    if status == "jumps":
        verb = "jumps from" if verb == "leaves" else "jumps to or past"
    return " ".join(
        [
            f"Break-even: {outcome} {verb} {target} at {key} = {_figure(row['value'])}. {ends}",
            *["This is the first crossing, and the range holds another."] * row["crosses_again"],
            *[f"{unknown}, so a crossing there would be missed."] * bool(row["values_unknown"]),
        ]
    )


def _figure(value: float | None, digits: int = 6) -> str:
    if value is None or isinstance(value, bool):
        return "never" if value is None else str(value).lower()
    return f"{value:z,.0f}" if abs(value) >= 10**digits else f"{round(value, 9):z,.{digits}g}"
