"""Descriptions of a scenario's controller, rules, sharing regime and contract prices."""

from collections.abc import Iterable

from ces_sim.reports.phrases import amount

_CONTROLLERS = {
    "reactive": "follows the meters at each step, and plans ahead on the {} forecast",
    "schedule": "keeps to a plan that is made each midnight on the {} forecast",
    "self-consumption": "stores each surplus and covers each deficit, with no forecast",
    "readings": "is the real one: its meter's readings are replayed",
}
LEAVING = {
    "take-share": "with one's part of the battery",
    "rebuild": "to buy the battery that suits best",
    "walk-away": "with no battery",
}
_WIDEST_MARGINS = "divides the saving so that those who gain least by staying gain as much as they can"
_SHAPLEY = "charges each member what it adds to the group's cost, averaged over"
RULES = {
    "nucleolus": _WIDEST_MARGINS,
    "prenucleolus": _WIDEST_MARGINS,
    "least-core": _WIDEST_MARGINS,
    "shapley": f"{_SHAPLEY} every order of joining",
    "sampled-shapley": f"{_SHAPLEY} some random orders of joining",
    "proportional": "divides the battery's cost in proportion to how far it lowered each member's costs",
    "dual-price": "charges for the battery's capacity at what it was worth when a member used it",
    "ownership": "leaves each member its own running costs, and the cost of its part of the battery",
    "equal": "gives every member the same saving",
    "contract": "charges prices that were agreed in advance",
}
REGIMES = {
    "netted": "A shared kWh is neither bought nor sold. The taker pays a fee in place of its price.",
    "virtual": "A shared kWh is bought and sold as before, and only the reward changes the bills.",
    "one-meter": "The buildings stand behind one meter, so a shared kWh is free.",
}


def controller(name: str, forecast: str) -> str:
    if name == "schedule" and forecast == "perfect":
        return "The controller knows each day in advance, and runs the battery in the cheapest way for it."
    if name not in _CONTROLLERS:
        return f"The controller is the community's own: {name}."
    return f"The controller {_CONTROLLERS[name].format(forecast)}."


def rules(names: Iterable[str]) -> str:
    return " ".join(f"The rule “{name}” {RULES.get(name, 'is your own')}." for name in dict.fromkeys(names))


def price(value: float | str, currency: str) -> str:
    return "the mean of the buy and sell prices" if isinstance(value, str) else amount(value, currency, 4)
