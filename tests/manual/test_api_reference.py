"""The API reference lists every public name, and has a docstring to show for each name and member."""

import ast
import inspect
import re
from itertools import pairwise

import pytest

import ces_sim
import ces_sim.game
from tests.manual.pages import DOCS, text

PUBLIC = {
    f"{package.__name__}.{name}": (package, name)
    for package in (ces_sim, ces_sim.game)
    for name in package.__all__
}


def assigned_names(statement):
    """The attributes that a statement sets, as `name = …` in a class or `self.name = …` in a method."""
    if not isinstance(statement, ast.Assign | ast.AnnAssign):
        return []
    targets = statement.targets if isinstance(statement, ast.Assign) else [statement.target]
    return [ast.unparse(target) for target in targets if isinstance(target, ast.Name | ast.Attribute)]


def is_docstring(statement):
    return isinstance(statement, ast.Expr) and isinstance(getattr(statement.value, "value", None), str)


def members(body, prefix=""):
    """Each member's name, and whether it has a docstring. Only the source holds those of attributes."""
    for statement, following in pairwise([*body, None]):
        if isinstance(statement, ast.FunctionDef) and not prefix:
            yield statement.name, is_docstring(statement.body[0])
            if statement.name == "__init__":
                yield from members(statement.body, prefix="self.")
        for name in assigned_names(statement):
            if name.startswith(prefix) and name.removeprefix(prefix).isidentifier():
                yield name.removeprefix(prefix), is_docstring(following)


def undocumented_members(definitions):
    found = [member for definition in definitions for member in members(definition.body)]
    public = {name for name, _ in found if not name.startswith("_")}
    return public - {name for name, has_docstring in found if has_docstring}


def parsed(thing):
    return ast.parse(inspect.getsource(thing)).body[0]


def test_the_page_lists_each_public_name_once():
    listed = re.findall(r"^::: (\S+)", text(DOCS / "reference/api.md"), re.MULTILINE)
    assert sorted(listed) == sorted(PUBLIC)


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_and_its_members_have_docstrings(name):
    thing = getattr(*PUBLIC[name])
    assert ast.get_docstring(parsed(thing))
    if inspect.isclass(thing):
        ours = [parsed(base) for base in thing.__mro__ if base.__module__.startswith("ces_sim.")]
        in_the_scenario_reference = {"model_config", *getattr(thing, "model_fields", ())}
        assert not sorted(undocumented_members(ours) - in_the_scenario_reference)


def test_a_missing_docstring_is_noticed():
    source = """
class Meter:
    kw: float
    kwh: float
    "Documented."
    def __init__(self):
        local = self.name = self._private = ""
        self.unit = "kW"
        "Documented."
    def read(self): ...
    def reset(self): "Documented."
"""
    assert undocumented_members(ast.parse(source).body) == {"kw", "name", "read"}
