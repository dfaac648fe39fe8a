"""The parts of a report that a meeting asks for: its tiles, sharing and the contract."""

from collections.abc import Iterable, Iterator

from ces_sim.reports import term_words
from ces_sim.reports.phrases import amount, battery, counted, sharing_sentence
from ces_sim.reports.run.answer import RunAnswer
from ces_sim.reports.table import Table
from ces_sim.reports.terminal import audit as audits
from ces_sim.reports.terminal.console import money

Tile = tuple[str, str, str, bool]
"""Its title, value and note, and whether it is bad news."""


def tiles(answer: RunAnswer) -> Iterator[Tile]:
    summary, purchase = answer.summary, answer.purchase
    if (count := len(answer.gains)) > 1:
        worse = f"{len(answer.worse_off) or 'nobody'} worse off"
        yield "Better off than alone", f"{len(answer.better_off)} of {count}", worse, bool(answer.worse_off)
    yield _saving(answer)
    if purchase:
        size = battery(summary["plan"]["energy_kwh"], summary["plan"]["power_kw"])
        yield "Purchase price", amount(purchase.price, summary["currency"], 0), size, False
    if purchase and purchase.has_payback:
        life = f"against a life of {purchase.lifetime_years:g} years"
        title = f"Payback{', at best' * answer.is_ceiling}"
        yield title, purchase.whole.payback.removeprefix("about "), life, purchase.outlasts_the_battery
    for audit in (each for each in answer.verdicts.values() if each.years):
        verdict = audit.verdict
        against = "against the same controller" if audits.name(audit) != "audit" else "against hindsight"
        yield audits.name(audit).capitalize(), verdict.capitalize(), against, verdict == "fails"


def _saving(answer: RunAnswer) -> Tile:
    summary = answer.summary
    currency, gap = summary["currency"], summary["operating_gap"]
    title, note = "Saving", f"over {counted(summary['days'], 'day')}"
    if answer.is_ceiling:
        title = "Saving, at best"
    elif answer.has_battery and answer.gap:
        title, note = "Expected saving", f"in hindsight: {amount(answer.saving + gap, currency, 0)}"
    return title, amount(answer.saving, currency, 0), note, answer.saving < -0.005


def rules_in_words(rules: Iterable[str]) -> str:
    return " ".join(
        f"The rule “{rule}” {term_words.RULES.get(rule, 'is your own')}." for rule in dict.fromkeys(rules)
    )


def words_used(answer: RunAnswer) -> str:
    """What the opening's terms mean."""
    rules = rules_in_words(s["rule"] for s in answer.summary["settlements"] if len(s["members"]) > 1)
    gap = " The operating gap is what running the battery really cost above the best that hindsight allows."
    return (
        f"A rule splits each period's cost among the members. {rules} A review follows each split: any "
        f"subgroup of the members may then leave, which is a breakaway.{gap * answer.has_gap}"
    )


def regime(answer: RunAnswer) -> str:
    """Empty where meters do not share."""
    regimes = dict.fromkeys(answer.inputs.values("sharing.regime"))
    sentences = [term_words.REGIMES[each] for each in regimes if each in term_words.REGIMES]
    if sentences and answer.inputs.marks.get("storage.connection") == "own-meter" and answer.has_battery:
        sentences.append("The battery has its own meter, so a kWh that passes through it is shared twice.")
    return " ".join(sentences)


def sharing_result(answer: RunAnswer) -> str:
    outcomes = answer.summary["outcomes"]
    by_sharing = outcomes["sharing_saving"]
    split = sharing_sentence(by_sharing, answer.saving - by_sharing, answer.summary["currency"])
    return f"In all, {money(outcomes['shared_kwh'], 0)} kWh were shared. {split}"


def contract(answer: RunAnswer, reader: str | None = None) -> Table | None:
    """The terms at the start. A `reader` sees no other member's subscription."""
    marks = answer.inputs.marks
    if marks.get("settlement.rule") != "contract":
        return None
    terms = {
        "Each kWh that is shared, from the taker to the giver": "shared_price",
        "Each kWh drawn from the battery": "drawn_price",
    } | {
        f"Daily subscription of {name}": f"subscription.{name}"
        for name in answer.gains
        if reader in (None, name)
    }
    prices = {title: marks.get(f"contract.{key}") for title, key in terms.items()}
    rows = [
        [title, term_words.price(p, answer.summary["currency"])]
        for title, p in prices.items()
        if p is not None
    ]
    return Table(["Term", "Price"], rows, words=(0, 1))
