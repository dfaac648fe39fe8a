import re
import sys

import pytest
from rich.cells import cell_len

from ces_sim.reports.terminal.console import print_table, say

HEADER = ["Building", "From", "No battery", "Own battery", "Shared", "DSAT", "Witness"]
ROWS = [
    [
        "The school by the old mill",
        "2021-03-01",
        "1,135,649.80",
        "118,482.87",
        "-9,054.79",
        "-1.50 to 3.25",
        "A, B",
    ],
    ["学校" * 30, "2021-04-01", "130,162.98", "128,525.59", "121,176.49", "0.00", "Restaurant, Hospital"],
]


@pytest.mark.parametrize("width", [24, 32, 40, 60, 80, 120])
def test_a_narrow_terminal_breaks_no_figure(monkeypatch, capsys, width):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    for name, value in {"COLUMNS": str(width), "TERM": "xterm", "TTY_COMPATIBLE": "0"}.items():
        monkeypatch.setenv(name, value)
    print_table("Costs", HEADER, ROWS, text_columns=(0, 1, 6))
    say("Over 365 days the buildings save 73,275.11 SGD against having no battery, or 36,690.88 SGD alone.")
    printed = re.sub(r"\x1b\[[0-9;]*m", "", capsys.readouterr().out)
    assert max(map(cell_len, printed.splitlines())) <= width
    for figure in [*(cell for row in ROWS for cell in row[1:6]), "73,275.11", "36,690.88"]:
        assert figure in printed
    assert printed.count("学") >= 30
