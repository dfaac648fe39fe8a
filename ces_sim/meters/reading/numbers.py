"""Columns of numbers, with either decimal mark and any separator of thousands."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa

from ces_sim.meters.reading import limits
from ces_sim.meters.reading.request import Floats, Mask

MISSING = ["", "-", "--", "---", "–", "—", "?", "na", "n/a", "#n/a", "#nv", "n.a.", "n/e", "nan", "null"]
MISSING += ["none", "no data", "missing", "keine daten", "k.a.", "n.v."]
_SPACES = "'’ \u00a0\u202f"
_MONEY = r"(?:[€$£¥]|EUR|USD|GBP|CHF)(?: ?/ ?[kM]Wh)?"
NUMBER = re.compile(
    rf"(?!\d\.\d\d?\.\d$)[+\-−]?(?:({_MONEY}) ?[+\-−]?)?[.,]?\d(?:[\d.,]|[{_SPACES}]\d{{3}})*"
    rf"(?:[eE][+-]?\d+)?\s?({_MONEY}|(?i:[km]?wh?)|%|°[CF]?)?"
)
"""Groups 1 and 2 are the currency or unit before and after the number."""


def is_number(text: str) -> bool:
    return bool(NUMBER.fullmatch(text[:100]))


def blanks(texts: "pd.Series[str]") -> Mask:
    return np.asarray(texts.str.lower().isin(MISSING), bool)


def fit(texts: "pd.Series[str]", mark: str) -> Mask:
    """By row: whether the text is a number with this decimal mark."""
    grouped = rf"[1-9]\d{{0,2}}(?:[{'.,'.replace(mark, '')}{_SPACES}]\d{{3}})+"
    pattern = rf"[+\-−]?(?:(?:\d+|{grouped})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d{{1,3}})?"
    return np.asarray(texts.str.fullmatch(pattern.replace(r"\d", "[0-9]")), bool)


def parse(texts: "pd.Series[str]", mark: str) -> tuple[Floats, Mask]:
    """Parse a column. Return its values, NaN where missing, and a mask of the invalid rows."""
    if mark == ".":
        with suppress(pa.ArrowInvalid):  # Most columns are plain, and this is many times quicker.
            values = np.array(pa.array(texts).cast(pa.float64()))
            return values, np.abs(values) > limits.MAX_READING
    valid = fit(texts, mark)
    digits = texts.where(valid, "nan").str.replace(f"[+{_SPACES}{'.,'.replace(mark, '')}]", "", regex=True)
    values = np.array(pa.array(digits.str.replace(",", ".").str.replace("−", "-")).cast(pa.float64()))
    return values, ~(valid | blanks(texts)) | (np.abs(values) > limits.MAX_READING)
