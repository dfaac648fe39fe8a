"""Results in plain words, the same in the terminal and on a page."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from ces_sim.reports.ordering import in_reading_order
from ces_sim.reports.terminal.console import money

BY_CONSTRUCTION = (
    "A breakaway was impossible here: the cost is split so that no subgroup can gain by leaving with its "
    "part of the battery."
)
IN_HINDSIGHT = (
    "The reviews judge by costs in hindsight, and leave out the operating gap. On those costs no subgroup "
    "can gain by leaving with its part of the battery, so nobody could break away in the simulation."
)
UNDECIDED = (
    "Whether a subgroup could really gain by leaving is undecided, since the subgroups' costs rest on "
    "approximate prices."
)
OWN_ENERGY_ONLY = (
    "Here a member draws from the battery only what it stored itself, which may be worth nothing without "
    "panels or a price that varies."
)
GAP_BELOW_ZERO = "A period's gap can be below 0, as when it uses energy that was stored before it."
STAKE = "It is not paid up front: it counts as a loan, which is repaid with interest over the battery's life."
FORESIGHT = (
    "The battery is run with perfect foresight, which no site has. For the saving to expect, set "
    'operation.forecast = "learned".'
)
CEILING = (
    "The battery is run with perfect foresight, which no site has, so the saving is a ceiling. "
    'For the saving to expect, set operation.forecast = "learned".'
)
_MOST_NAMES = 8
_REASONS = {
    "hurdle": "the gain was under the hurdle",
    "patience": "the gain had not lasted long enough",
    "consent": "a leaver would not have gained",
    "error": "they misjudged their gain",
    "network": "the witness was not connected",
    "size": "the witness was too large",
    "search": "the local search missed it",
    "unproved": "the search could not settle it",
}


def listed(names: Sequence[str], most: int = _MOST_NAMES) -> str:
    """Names in a line. A long list ends with a count."""
    names = in_reading_order(names)
    if len(names) <= most:
        return ", ".join(names)
    return f"{', '.join(names[: most - 2])} and {len(names) - most + 2} more"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def amount(value: float, currency: str, decimals: int = 2) -> str:
    return f"{money(value, decimals)} {currency}".strip()


def battery(energy_kwh: float, power_kw: float) -> str:
    decimals = 0 if min(energy_kwh, power_kw) >= 100 else 1
    return f"{energy_kwh:,.{decimals}f} kWh and {power_kw:,.{decimals}f} kW"


def dsat_figure(bounds: Sequence[float], decimals: int = 2) -> str:
    low, high = bounds
    return money(high, decimals) if low == high else f"{money(low, decimals)} to {money(high, decimals)}"


def baseline(summary: Mapping[str, Any]) -> str:
    """The label of what savings are measured against."""
    return "No sharing or battery" if round(summary["outcomes"]["sharing_saving"], 2) else "No battery"


def battery_sentence(summary: Mapping[str, Any]) -> str:
    plan = summary["plan"]
    count = sum(community["energy_kwh"] + community["power_kw"] > 0 for community in plan["communities"])
    if not count:
        return "No battery is installed at the start: none was found to pay, or none was asked for."
    size = battery(plan["energy_kwh"], plan["power_kw"])
    size = size if count == 1 else f"{size} in all"
    subject = "The battery has" if count == 1 else f"The {count} first batteries have"
    return f"{subject} {size}.{passing_through(plan)}"


def passing_through(size: Mapping[str, Any]) -> str:
    """Empty unless there is power with no capacity."""
    if size["energy_kwh"] or not size["power_kw"]:
        return ""
    return " With no capacity it stores nothing, and can only pass energy between members."


def owed_on_scrap(summary: Mapping[str, Any], key: str = "debt_on_scrap") -> float:
    """When the run ends. No total cost holds it, and every saving is after it."""
    return float(sum(building[key] for building in summary["buildings"].values()))


def saving_sentence(summary: Mapping[str, Any]) -> str:
    today, currency = summary["no_storage_cost"], summary["currency"]
    saving, own = today - summary["total_cost"] - owed_on_scrap(summary), summary["own_battery_cost"]
    own_debt = owed_on_scrap(summary, "own_battery_debt_on_scrap")

    def figure(value: float) -> str:
        part = f" ({abs(value) / today:.1%})" if today > 0 else ""
        return f"{'save' if round(value, 2) >= 0 else 'lose'} {amount(abs(value), currency)}{part}"

    shared = summary["outcomes"]["sharing_saving"]
    against = "having no battery. "
    if round(shared, 2):
        against = f"no sharing and no battery. {sharing_sentence(shared, saving - shared, currency)} "
    return f"Over {counted(summary['days'], 'day')} the buildings {figure(saving)} against {against}" + (
        "The comparison with a battery each is missing."
        if own is None
        else f"With a battery each they would {figure(today - own - own_debt)}."
    )


def sharing_sentence(by_sharing: float, by_battery: float, currency: str) -> str:
    shared = f"Sharing alone saves {amount(by_sharing, currency)}"
    if not round(by_battery, 2):
        return f"{shared}, which is the whole saving."
    verb = "adds" if by_battery > 0 else "takes away"
    return f"{shared}, and the battery {verb} {amount(abs(by_battery), currency)} after its costs."


def expected_sentence(summary: Mapping[str, Any]) -> str:
    """The saving beside hindsight's. Empty where the controller knew the future, or had nothing to gain."""
    operation, currency = summary["operation"], summary["currency"]
    if not operation or operation["is_ceiling"] or operation["part_kept"] is None:
        return ""
    kept = f"kept {operation['part_kept']:z.0%} of hindsight's saving on bills, before the battery's cost"
    kept += " and apart from what sharing alone saves" * bool(summary["outcomes"]["sharing_saving"])
    if operation["controller"] == "readings":
        return f"The real battery {kept}."
    forecast = f" on the {operation['forecast']} forecast" if operation["forecast"] else ""
    sample = {
        True: " The battery was sized on other days than these.",
        False: " The battery was sized on these same days, which flatters it. For a fairer test, size it on "
        "earlier days with planning.end, and start the run after them.",
        None: "",
    }
    return (
        f"Expected saving: {amount(operation['saving'], currency)}, with the {operation['controller']} "
        f"controller{forecast}. In hindsight: {amount(operation['hindsight_saving'], currency)}. "
        f"Both are after the battery's cost. The controller {kept}." + sample[operation["out_of_sample"]]
    )


def merges_sentence(summary: Mapping[str, Any]) -> str:
    merges = summary["stability"]["merges"]
    return f"Communities merged {counted(merges, 'time')}." if merges else ""


def stability_sentence(summary: Mapping[str, Any]) -> str:
    stability, check = summary["stability"], summary["dsat_check"]
    merges = f" {merges_sentence(summary)}".rstrip()
    if stability["held_together"]:
        if not check["reviews"]:
            return f"Nobody broke away: dynamics were off, or no community had two members.{merges}"
        return f"Nobody broke away.{merges}"
    lost = stability["money_lost"]
    return (
        f"The group did not hold: {counted(stability['breakaways'], 'breakaway')}, the first after "
        f"{counted(stability['days_to_first_breakaway'], 'day')}.{merges} Against nobody leaving, the splits "
        f"{'lost' if lost >= 0 else 'gained'} {amount(abs(lost), summary['currency'])}."
    )


def dsat_check_sentence(summary: Mapping[str, Any]) -> str:
    check = summary["dsat_check"]
    if not check["reviews"]:
        return "DSAT check: there was no review to check."
    verdict = "passed" if check["holds"] else f"FAILED at {counted(check['violations'], 'review')}"
    stayed = "; ".join(f"{_REASONS[reason]} ({count})" for reason, count in check["stayed_because"].items())
    return (
        f"DSAT check {verdict}. It tests the simulation, not the split: "
        f"DSAT foretold the outcome of {check['predicted']} of "
        f"{counted(check['reviews'], 'review')}, "
        f"and was positive at {check['positive_dsat'] or 'none'} of them."
        + (f" Where nobody left all the same, {stayed}." if stayed else "")
        + "".join(
            f" Only {cause} explains {counted(check[key], 'breakaway')}."
            for key, cause in (("by_error", "an error"), ("by_taste", "a taste"))
            if check.get(key)
        )
    )


def price_of_stability_sentence(summary: Mapping[str, Any]) -> str:
    """Empty where no review had a positive DSAT, or where it is not known exactly."""
    fee, subsidy = (summary["stability"][key] for key in ("least_exit_fee", "least_subsidy"))
    if not fee or subsidy is None:
        return ""
    # Rounded down, they would not suffice.
    fee, subsidy = (amount(math.ceil(round(x * 100, 4)) / 100, summary["currency"]) for x in (fee, subsidy))
    doubt = " That rests on an undecided DSAT." * (summary["stability"]["verdict"] == "undecided")
    return (
        f"An exit fee of {fee} per member, or a subsidy of {subsidy} in all, "
        f"would have kept every member in.{doubt}"
    )


def event_sentence(event: Mapping[str, Any], currency: str) -> str:
    who, kind = listed(event["members"]), event["kind"]
    if kind in ("breakaway", "merge"):
        verb = "broke away" if kind == "breakaway" else "merged"
        why = {"error": " by an error", "taste": " for a taste"}.get(event["cause"], "")
        return f"{who} {verb}{why}, for a gain of {amount(event['gain'], currency)}."
    if kind in ("replacement", "resize", "purchase"):
        verb = {"replacement": "replaced", "resize": "resized", "purchase": "bought"}[kind]
        return f"The battery of {who} was {verb}: {battery(event['energy_kwh'], event['power_kw'])}."
    return {
        "retirement": f"The battery of {who} was retired.",
        "join": f"{who} joined.",
        "leave": f"{who} left.",
        "move": f"{who} moved away.",
        "buy-in": f"{who} bought the stake of {event['detail']}.",
        "solar": f"{who} added {event['detail']} of generation.",
    }.get(kind, f"The terms changed: {event['detail']}.")
