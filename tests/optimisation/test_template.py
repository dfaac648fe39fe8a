"""A term that someone adds to the formulation is carried into the solves, or refused."""

import numpy as np
import pyomo.environ as pyo
import pytest

import ces_sim
from ces_sim.optimisation.decomposition.cuts import Subproblem
from ces_sim.optimisation.dispatch import dispatch
from ces_sim.optimisation.formulation import template_compiler
from tests.communities import planner

SIZE, T = np.array([100.0, 20.0]), range(6)


@pytest.fixture(scope="module")
def block():
    return planner(2).blocks[0]


@pytest.fixture
def add(monkeypatch):
    """Extend the formulation by `more(m, buildings, data, power)`."""
    original = template_compiler.add_operation

    def extend(more):
        def add_operation(m, shape, buildings, data, energy, power):
            original(m, shape, buildings, data, energy, power)
            more(m, buildings, data, power)

        monkeypatch.setattr(template_compiler, "add_operation", add_operation)
        template_compiler.compile_template.cache_clear()

    yield extend
    template_compiler.compile_template.cache_clear()


def shared_row(row):
    def more(m, B, data, power):
        def total(flow, t):
            return sum((data[flow] if flow in data else m.component(flow))[b, t] for b in B)

        m.shared.extra = pyo.Constraint(T, rule=lambda _, t: row(lambda flow: total(flow, t), power, t))

    return more


def own_row(row):
    return lambda m, B, data, power: m.add_component(
        "extra", pyo.Constraint(B, T, rule=lambda m, b, t: row(m, (b, t), data, power))
    )


def variable(**options):
    return lambda m, B, *_: m.add_component("extra", pyo.Var(B, **options))


REFUSED = {
    "a constant in a shared row": (shared_row(lambda total, *_: total("imported") - 60 <= 0), "constant"),
    "data in a shared row": (shared_row(lambda total, *_: total("charge") <= total("load")), "data"),
    "the size in an own row": (own_row(lambda m, at, _, power: m.charge[at] <= power / 2), "size"),
    "a row on data alone": (own_row(lambda m, at, data, _: data["load"][at] <= 5), "no variable"),
    "a row on an absent column": (own_row(lambda m, at, *_: m.curtailed[at] >= 1), "no variable"),
    "an upper bound": (lambda m, *_: m.charge.setub(3), "bound"),
    "a lower bound": (lambda m, *_: m.charge.setlb(3), "bound"),
    "a fixed variable": (lambda m, *_: m.charge.fix(3), "bound"),
    "an integer": (variable(within=pyo.NonNegativeIntegers), "continuous"),
    "a variable of the group": (lambda m, *_: m.shared.add_component("extra", pyo.Var()), "by building"),
    "a joint row outside `shared`": (
        lambda m, B, *_: m.add_component("extra", pyo.Constraint(expr=sum(m.charge[b, 0] for b in B) <= 3)),
        "join buildings",
    ),
    "an own row inside `shared`": (
        lambda m, B, _, power: m.shared.add_component(
            "extra", pyo.Constraint(B, rule=lambda _, b: m.charge[b, 0] <= power / 2)
        ),
        "by building",
    ),
    "an objective": (
        lambda m, B, *_: m.add_component("extra", pyo.Objective(expr=m.charge[B[0], 0])),
        "objective",
    ),
}


@pytest.mark.parametrize(("more", "cause"), REFUSED.values(), ids=REFUSED)
def test_a_term_that_cannot_be_carried_is_refused_by_name(block, add, more, cause):
    add(more)
    with pytest.raises(ces_sim.SolverError, match=f"(extra|charge).*{cause}"):
        Subproblem(block).bills(3, SIZE)


def test_a_priced_quantity_with_a_constant_is_refused(block, add, monkeypatch):
    original = template_compiler.priced_quantities

    def with_constant(*arguments):
        quantities = original(*arguments)
        return quantities | {"sell": [kwh + 1 for kwh in quantities["sell"]]}

    add(lambda *_: None)
    monkeypatch.setattr(template_compiler, "priced_quantities", with_constant)
    with pytest.raises(ces_sim.SolverError, match="quantity sell"):
        Subproblem(block).bills(3, SIZE)


def by_parts(m, B, *_):
    """A limit of 6 kW on two buildings' charging, written as the refusal advises."""
    m.part = pyo.Var(B, T, within=pyo.NonNegativeReals)
    m.part_limit = pyo.Constraint(B, T, rule=lambda m, b, t: m.part[b, t] <= 3)
    m.shared.extra = pyo.Constraint(T, rule=lambda _, t: sum(m.charge[b, t] - m.part[b, t] for b in B) <= 0)


def at_first_step(row):
    return shared_row(lambda total, power, t: pyo.Constraint.Skip if t else row(total("charge"), power))


CARRIED = {
    "a limit in parts": (by_parts, lambda kw: kw.sum(axis=0).max(), 6),
    "a shared floor": (at_first_step(lambda kw, power: kw - power >= 0), lambda kw: kw[:, 0].sum(), 20),
    "a shared equality, high": (at_first_step(lambda kw, power: kw == power), lambda kw: kw[:, 0].sum(), 20),
    "a shared equality, low": (
        at_first_step(lambda kw, power: power == 20 * kw),
        lambda kw: kw[:, 0].sum(),
        1,
    ),
    "an own constant": (own_row(lambda m, at, *_: m.charge[at] <= 1.5), np.max, 1.5),
    "an own range": (own_row(lambda m, at, *_: (2, m.charge[at], 2.5 + 20 * at[1])), np.min, 2),
}


@pytest.mark.parametrize(("more", "figure", "expected"), CARRIED.values(), ids=CARRIED)
def test_a_row_that_can_be_carried_binds(block, add, more, figure, expected):
    def charge():
        return figure(dispatch(block, SIZE, binaries=False)[0].charge)

    assert charge() != pytest.approx(expected)
    add(more)
    assert charge() == pytest.approx(expected)
