"""Which currencies a word may mean, and whether a scenario's prices are all in its own."""

import re
from collections.abc import Iterable, Iterator

_DOLLARS = "USD AUD BRL CAD CLP COP HKD MXN NZD SGD TWD ARS"
_CROWNS = "SEK NOK DKK ISK"
_CODES = frozenset(
    f"{_DOLLARS} {_CROWNS} EUR GBP CHF JPY CNY KRW INR MYR THB PHP IDR PLN CZK HUF RON BGN TRY UAH ILS ZAR "
    "AED BAM BDT EGP GEL GHS KES KZT LKR MAD MDL MKD NGN PEN PKR RSD RUB SAR VND".split()
)
_WHOLE = {
    r"\$|dollars?": _DOLLARS,
    "€|euros?": "EUR",
    "£|pounds?": "GBP",
    "¥": "JPY CNY",
    "円|yen": "JPY",
    "元|yuan|rmb": "CNY TWD",
    "₩|원": "KRW",
    "₹|rs|rupees?": "INR LKR PKR",
    "kr|kron(a|e|er|or)": _CROWNS,
    "zł": "PLN",
    "kč": "CZK",
    "s?fr|francs?|franken": "CHF",
}
_HUNDREDTHS = {
    "euro?cents?|snt": "EUR",
    "cts?|¢|cents?|centimes?": f"EUR CHF ZAR KES LKR {_DOLLARS}",
    "pence|gbx": "GBP",
    "öre": "SEK",
    "øre": "NOK DKK",
    "ore": "SEK NOK DKK",
    "rappen": "CHF",
    "gr": "PLN",
    "paise": "INR",
}
_OWN_DOLLARS = {
    "US": "USD", "A": "AUD", "AU": "AUD", "C": "CAD", "CA": "CAD", "NZ": "NZD", "S": "SGD", "SG": "SGD",
    "HK": "HKD", "NT": "TWD", "R": "BRL", "MX": "MXN",
}  # fmt: skip


def with_dollar_codes(text: str) -> str:
    """Replace signs such as "C$" by ISO codes, so that their letter is not taken for cents."""
    return re.sub(rf"(?<![A-Za-z])({'|'.join(_OWN_DOLLARS)})\$", lambda sign: _OWN_DOLLARS[sign[1]], text)


def words_of(text: str) -> list[str]:
    return re.findall(r"[^\W\d_]+|[$€£¥₹₩¢]", text)


def is_hundredth(word: str) -> bool:
    return any(re.fullmatch(pattern, word) for pattern in _HUNDREDTHS)


def currency_codes(word: str) -> frozenset[str]:
    """The ISO codes of the currencies whose unit or hundredth a lower-case word may name."""
    if word.upper() in _CODES:
        return frozenset([word.upper()])
    found = (codes for pattern, codes in (_WHOLE | _HUNDREDTHS).items() if re.fullmatch(pattern, word))
    return frozenset(next(found, "").split())


def _possible_codes(money: str) -> frozenset[str]:
    """The codes that fit every currency word in a text, such as "EUR cent". Empty if it has none."""
    each = [codes for word in words_of(with_dollar_codes(money).lower()) if (codes := currency_codes(word))]
    return (frozenset.intersection(*each) or min(each, key=len)) if each else frozenset()


def foreign_prices(currency: str, named: Iterable[tuple[str, str, str]]) -> Iterator[str]:
    """A problem for each file whose currency cannot be the scenario's.

    Each of `named` is a place, the currency that it names, and the key that converts it. If the scenario has
    no currency, the first file's takes its place.
    """
    allowed, reference = _possible_codes(currency), f'the scenario\'s currency is "{currency}"'
    for place, money, key in named:
        codes = _possible_codes(money)
        if not (currency or allowed):
            allowed, reference = codes, f"those of {place} are in {money}"
        elif allowed & codes:
            allowed &= codes
        else:
            yield (
                f"{place}: the prices are in {money}, but {reference}. Set {key} to the exchange rate. "
                'If the money is the same, add "currency" to tariff.waive.'
            )
