import json
import subprocess
import sys

import pytest

from ces_sim.cli import main
from tests.communities import meters, write_community


@pytest.fixture
def call(monkeypatch, capsys, tmp_path):
    """Run the command line in this process, and return its exit code, output and errors."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["ces-sim", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return run


def test_help_loads_no_heavy_library():
    code = (
        "import sys; from ces_sim.cli import app; app(['--help'], standalone_mode=False); print(*sys.modules)"
    )
    output = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "allocate" in output
    assert not {"mesa", "pyomo.core", "pandas", "numpy"} & set(output.split())


def test_no_library_writes_into_the_json(cli, tmp_path):
    assert json.loads(cli("allocate", write_community(tmp_path, 2), "--method", "milp", "--json").stdout)[
        "exact"
    ]


def test_run_prints_costs_dsat_breakaways_and_the_folder(call, tmp_path):
    code, out, err = call(
        "run",
        write_community(tmp_path, 4, 4),
        "--set",
        "settlement.period=day",
        "--rule",
        "equal",
        "--counterfactual",
    )
    (folder,) = (tmp_path / "runs").iterdir()
    summary = json.loads((folder / "summary.json").read_text())
    assert code == 0
    assert "4/4" in err
    for figure in ("no_storage_cost", "own_battery_cost", "share"):
        assert f"{summary['buildings']['B1'][figure]:,.2f}" in out
    for words in (
        f"{summary['settlements'][0]['dsat']:.2f}",
        "broke away",
        "DSAT check passed",
        "The leavers of",
        folder.name,
    ):
        assert words in out
    code, out, _ = call("audit", folder)
    assert (code, "fails the audit" in out) == (0, True)


def test_json_is_one_object_with_the_promised_fields(call, tmp_path):
    scenario = write_community(tmp_path)
    allocation = json.loads(call("allocate", scenario, "--json")[1])
    promised = {
        "total_cost",
        "energy_kwh",
        "power_kw",
        "no_storage_cost",
        "shares",
        "dsat",
        "dsat_bounds",
        "witness",
        "exact",
        "coalitions_solved",
    }
    assert promised <= allocation.keys()
    run = json.loads(call("run", scenario, "--json", "--out", "out")[1])
    assert run == json.loads((tmp_path / "out" / "summary.json").read_text()) | {
        "folder": str(tmp_path / "out")
    }
    assert {"start", "members", "total_cost", "shares", "dsat", "witness"} <= run["settlements"][0].keys()
    assert run["total_cost"] == pytest.approx(2 * allocation["total_cost"])
    assert json.loads(call("audit", "out", "--json")[1])["sizing_regret"] == pytest.approx(0, abs=1e-6)


def test_allocate_shows_the_rules_side_by_side_and_says_when_it_is_not_exact(call, tmp_path):
    out = call("allocate", write_community(tmp_path), "--compare")[1]
    assert all(words in out for words in ("shapley", "dual-price", "Value of storage", "Exact"))
    out = call("allocate", write_community(tmp_path, 8), "--time-limit", "0.0001")[1]
    assert "NOT EXACT" in out
    assert "nucleolus" not in out


def test_power_with_no_capacity_is_not_called_no_battery(call, tmp_path):
    flags = ["--set", "storage.energy_sharing=true", "--set", "storage.energy_cost=1e5"]
    for command in ("run", "allocate"):
        out = call(command, write_community(tmp_path), *flags)[1]
        assert "pass energy between members" in out


def test_a_reading_that_stands_for_a_fault_is_refused_and_warned_of_if_kept(call, tmp_path):
    scenario = write_community(tmp_path, days=6)
    assert "99999" not in call("check", scenario)[1]
    lines = (tmp_path / "load.csv").read_text().splitlines()
    lines[5] = lines[5].rpartition(",")[0] + ",99999"
    (tmp_path / "load.csv").write_text("\n".join(lines))
    code, _, error = call("check", scenario)
    assert code == 2 and 'line 6, column "B3": 99999' in error
    assert "B3 (99,999 kW)" in call("check", scenario, "--set", "data.false_peaks=keep")[1]


def test_a_parquet_column_of_lists_is_passed_over(call, tmp_path):
    load, _ = meters(3)
    load.assign(tags=[["a"]] * len(load)).to_parquet(tmp_path / "load.parquet")
    result = json.loads(
        call("check", write_community(tmp_path), "--set", "data.load=load.parquet", "--json")[1]
    )
    assert result["buildings"]["B2"]["load_kwh"] == pytest.approx(4 * load["B2"].sum())


def test_a_name_stays_text_in_the_terminal(call, tmp_path):
    scenario = write_community(tmp_path)
    for file in ("load.csv", "generation.csv"):
        (tmp_path / file).write_text(
            (tmp_path / file).read_text().replace("B1", "[/bold]:smile:").replace("B2", "a\x1b[2J")
        )
    out = call("run", scenario)[1]
    assert "[/bold]:smile:" in out
    assert "\x1b" not in out


def test_game(call, tmp_path):
    (tmp_path / "g.json").write_text(
        '{"kind": "profit", "values": [0, 0, 0, 0, 0, 100, 200]}', encoding="utf-16"
    )
    result = json.loads(call("game", "g.json", "--json")[1])
    assert result["nucleolus"] == result["prenucleolus"] == pytest.approx([50, 75, 75])
    assert result["shapley"] == pytest.approx([100 / 3, 250 / 3, 250 / 3])
    (tmp_path / "g.json").write_text('{"kind": "cost", "values": [1, 2, 5], "players": ["a", "b"]}')
    assert json.loads(call("game", "g.json", "--json")[1])["nucleolus"] is None
    assert "no nucleolus" in call("game", "g.json")[1]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("{", "line 1"),
        ("[]", "not one game"),
        ('{"values": [1]}', '"kind" is missing'),
        ('{"kind": "gain", "values": [1]}', "kind is 'gain'"),
        ('{"kind": "cost", "values": [1, 2]}', "2 entries"),
        ('{"kind": "cost", "values": [1, NaN, 2]}', "entry 2"),
        ('{"kind": "cost", "values": [1, "2", 2]}', "entry 2"),
    ],
)
def test_a_bad_game_exits_with_2(call, tmp_path, content, cause):
    (tmp_path / "g.json").write_text(content)
    code, out, err = call("game", "g.json")
    assert (code, out) == (2, "")
    assert "g.json" in err
    assert cause in err


@pytest.mark.parametrize("command", ["run", "allocate", "check"])
@pytest.mark.parametrize(
    ("assignment", "words"),
    [
        ("storage.enrgy_cost=1", ["site.toml", "storage.enrgy_cost", 'Did you mean "energy_cost"']),
        ("storage.rule=equal", ["belongs under [settlement]"]),
        ("storage.charge_efficiency=90", ["storage.charge_efficiency", "less than or equal to 1"]),
        ("storage.energy_cost=nan", ["storage.energy_cost", "finite"]),
        ("storage.energy_cost=1e30", ["storage.energy_cost", "at most 1e+12"]),
        ("data.buildings=B1,B2", ['such as ["A", "B"]']),
        ("storage.energy_kwh=5", ["power_kw"]),
        ("storage.ownership={B1=0.5}", ["adds up to 0.5"]),
        ("storage.ownership={B9=1}", ['no building "B9"']),
        ("data.load=absent.csv", ["absent.csv"]),
        ('data.buildings=["B1","B77"]', ["B77"]),
        ("tariff.sell=0.9", ["sell"]),
        ("limits.import_kw={B2=0.5}", ['"B2"', "2021-03-01", "Raise the limit"]),
        ("format_version=99", ["newer"]),
        ("nonsense", ["section.key=value"]),
    ],
)
def test_bad_input_exits_with_2_and_names_the_cause(call, tmp_path, command, assignment, words):
    code, out, err = call(command, write_community(tmp_path), "--set", assignment)
    assert (code, out) == (2, "")
    assert all(word in err for word in words), err
    assert not (tmp_path / "runs").exists()


def test_a_scenario_that_is_not_toml_names_the_line(call, tmp_path):
    (tmp_path / "bad.toml").write_text("[data]\nload = \n")
    assert "line 2" in call("run", "bad.toml")[2]
    assert 'Did you mean "default"' in call("run", "defualt")[2]
