"""TOML that cannot be read gives a message, and what is written can be read back."""

import datetime as dt
import tomllib

import pytest

from ces_sim.errors import InputError
from ces_sim.scenario.commented import dotted_key, inline_toml
from ces_sim.scenario.loading import load_scenario, parse_overrides, read_toml


@pytest.mark.parametrize(
    "text",
    [
        "a = " + "[" * 5000 + "]" * 5000,
        "a = " + "{b = " * 5000 + "1" + "}" * 5000,
        "[[events]]\nset" + ".a" * 2000 + " = 1",
    ],
    ids=["lists", "tables", "dotted keys"],
)
def test_deep_nesting_is_refused(tmp_path, text):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(InputError, match=r"s\.toml: .* nested"):
        load_scenario(tmp_path / "s.toml")


LONG_KEY = "a" + ".a" * 50_000


@pytest.mark.parametrize(
    "text",
    [
        f"{LONG_KEY} = 1",
        f"[{LONG_KEY}]",
        f"x = {{ {LONG_KEY} = 1 }}",
        '"#=" . ' * 20_000 + "a = 1",
        f'x = """a\\""""\n{LONG_KEY} = 1',
        f"x = ['''it's'''', {{ {LONG_KEY} = 1 }}]",
    ],
    ids=["key", "heading", "inline", "quoted", "after a string", "after a literal"],
)
def test_a_long_dotted_key_never_reaches_the_parser(tmp_path, monkeypatch, text):
    monkeypatch.setattr("tomllib.loads", lambda text: pytest.fail("it would take gigabytes to parse"))
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(InputError, match=r"s\.toml: .* nested"):
        load_scenario(tmp_path / "s.toml")


def test_dots_in_texts_comments_and_numbers_are_no_nesting(tmp_path):
    dots = "a." * 100
    (tmp_path / "s.toml").write_text(f'# {dots}\nx = ["{dots}", """\n{dots}""", \'{dots}\', {"0.5, " * 100}]')
    assert read_toml(tmp_path / "s.toml") == {"x": [dots] * 3 + [0.5] * 100}


@pytest.mark.parametrize(
    "assignment", ["tariff.buy=" + "[" * 5000, "tariff" + ".a" * 5000 + "=1"], ids=["value", "key"]
)
def test_deep_nesting_in_an_override_is_refused(assignment):
    with pytest.raises(InputError, match="nested"):
        load_scenario("default", parse_overrides([assignment]))


@pytest.mark.parametrize("path", [r"C:\Users\me\load.csv", r"data\load.csv", r"data\new.csv", "C:\\temp\\"])
def test_a_backslash_in_a_path_gets_a_hint(tmp_path, path):
    (tmp_path / "s.toml").write_text(f'[tariff]\nbuy = 0.2\n[data]\nload = "{path}"\n')
    with pytest.raises(InputError, match=r"backslash .* single quotes"):
        load_scenario(tmp_path / "s.toml")


def test_a_bare_windows_path_in_an_override_stays_as_typed():
    assert parse_overrides([r"data.load=C:\new\load.csv"]) == {"data.load": r"C:\new\load.csv"}


@pytest.mark.parametrize("name", ["Shop", "a.b", "", "Café [1]", 'say "x"\n\t\x1b', r"C:\new"])
def test_any_name_and_value_is_written_on_one_line_and_read_back(name):
    value = {name: [name, 1e-7, True, dt.date(2024, 2, 29), {"n": 1}]}
    line = f"{dotted_key(['data', name])} = {inline_toml(value)}"
    assert "\n" not in line and tomllib.loads(line) == {"data": {name: value}}


def test_a_value_that_toml_lacks_is_refused():
    with pytest.raises(InputError, match="cannot go in a scenario file"):
        inline_toml({"load": object()})
