"""The reader's questions, as `init` and `check` put them. Each piece of advice is followed."""

import os
import shlex
import subprocess
import sys

import pandas as pd
import pytest

import ces_sim
from ces_sim.cli import app, main
from ces_sim.cli.asking import Interview
from ces_sim.scenario.loading import parse_overrides
from tests.cli.running import invoke

STAMPS = pd.date_range("2024-01-01", periods=48, freq="h", name="time")
NAMES = ("St. Anne's [bold]", "B=$HOME")


@pytest.fixture(autouse=True)
def meters(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "meters").mkdir()
    for name in NAMES:
        pd.DataFrame({"use": 500}, STAMPS).to_csv(tmp_path / f"meters/{name}.csv")
    return tmp_path / "meters"


def loads(path="scenario.toml"):
    return ces_sim.check(path).buildings["load_kwh"].to_dict()


def line_for(value, text):
    return [line.strip() for line in text.splitlines() if f'"{value}"' in line and "  # " in line]


@pytest.mark.skipif(os.name == "nt", reason="needs a pseudo-terminal")
def test_init_asks_in_a_terminal_and_saves_the_answers():
    import pty

    ours, theirs = pty.openpty()
    os.write(ours, b"9\n\n4\ny\n\x04")
    command = [sys.executable, "-m", "ces_sim", "init", "meters"]
    subprocess.run(command, stdin=theirs, stdout=theirs, timeout=60, check=True)
    os.close(theirs)
    shown = b""
    while b"Edit it" not in shown:
        shown += os.read(ours, 4096)
    os.close(ours)
    assert b"2024-01-01 01:00:00" in shown
    assert shown.count(b'4. in watts: unit = "W"') == 1
    assert loads() == dict.fromkeys(NAMES, 24)


def test_files_may_be_answered_one_by_one_and_a_stop_loses_no_answer(monkeypatch):
    replies = iter(["4", "n", "q", "2"])
    monkeypatch.setattr("builtins.input", lambda prompt: next(replies))
    with pytest.raises(ces_sim.InputError, match="Nothing was written") as refusal:
        ces_sim.init("meters", ask=Interview().ask)
    given = shlex.split(refusal.value.problems[-1].partition("so far:")[2])
    ces_sim.init("meters", overrides=parse_overrides(given[1:]), ask=Interview().ask)
    assert loads() == {NAMES[1]: 24, NAMES[0]: 24_000}


@pytest.mark.skipif(os.name == "nt", reason="needs a POSIX shell")
def test_without_a_terminal_the_advice_can_be_pasted_in_a_shell():
    with pytest.raises(ces_sim.InputError) as refusal:
        invoke(app, "init", "meters")
    echoes = "\n".join(f"printf '%s\\n' {line}" for line in line_for("W", str(refusal.value)))
    options = subprocess.run(["sh", "-c", echoes], capture_output=True, text=True, check=True).stdout
    invoke(app, "init", "meters", *options.splitlines())
    assert loads() == dict.fromkeys(NAMES, 24)


def test_a_later_answer_can_be_pasted_into_what_init_wrote(meters, monkeypatch, capsys):
    path = ces_sim.init(meters, ask=lambda question, waiting: question.answers[-1]).path
    late = "[red]A building whose name is so long that a terminal would break the line " + "x" * 60
    pd.DataFrame({"use": 1000}, STAMPS).to_csv(meters / f"{late}.csv")
    monkeypatch.setattr(sys, "argv", ["ces-sim", "check", str(path)])
    monkeypatch.setattr("ces_sim.cli.tune_process", lambda: None)
    with pytest.raises(SystemExit):
        main()
    (line,) = line_for("W", capsys.readouterr().err)
    path.write_text(path.read_text("utf-8").replace("[data]\n", f"[data]\n{line}\n"), "utf-8")
    assert loads() == dict.fromkeys(NAMES, 24) | {late: 48}


def test_the_written_recipe_leaves_a_newer_download_its_own_unit_and_separator(tmp_path):
    home = pd.DataFrame({"Import": 1.5, "Export": 0.0, "Unit": "kWh"}, STAMPS)
    home.to_csv("home.csv")
    text = ces_sim.init("home.csv").path.read_text("utf-8")
    assert 'recipes.load.channels = { import = "Import", export = "Export" }' in text
    home.assign(Import=2000.5, Unit="Wh").to_csv("home.csv", sep=";", decimal=",")
    assert loads() == {"home": pytest.approx(48 * 2.0005)}


def test_init_prints_a_warning_and_check_still_gives_it():
    pd.DataFrame({"Import (kWh)": 1.5, "Export (kWh)": 0.0, "Zorp": range(48)}, STAMPS).to_csv("home.csv")
    printed = invoke(app, "init", "home.csv").stdout
    (warning,) = ces_sim.check("scenario.toml").warnings
    assert "Zorp" in warning
    assert warning in printed
