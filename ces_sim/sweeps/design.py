"""List the runs that a study asks for: each named variant, at each point of the grid, sample and seed."""

import math
import zlib
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice, product
from typing import Any

import numpy as np

from ces_sim.errors import InputError
from ces_sim.results.sweep.tables import as_text
from ces_sim.scenario.base import nearest
from ces_sim.scenario.data import DataFrame
from ces_sim.scenario.loading import Overrides, as_table, parse_value
from ces_sim.scenario.schema import Scenario
from ces_sim.scenario.study_file import Range, Sample, StudySource, dotted, flattened, nodes, split_values

MAX_RUNS = 10_000
_MAX_PROBLEMS_LISTED = 20
_SEED = "simulation.seed"

Grid = dict[str, list[Any]]


@dataclass(frozen=True)
class RunSpec:
    """One run to make."""

    variant: str
    baseline: str
    """The variant that this one is compared with."""
    sample: int | None
    values: dict[str, Any]
    """The value of every varied key."""
    scenario: Scenario
    changes: tuple[tuple[str, Any], ...]
    """The overrides that turn the study's scenario into this one, in order."""

    @property
    def seed(self) -> int:
        return self.scenario.simulation.seed


@dataclass(frozen=True)
class Design:
    """A sweep's runs, and the keys in which they differ."""

    name: str
    varied: tuple[str, ...]
    baseline: str
    runs: tuple[RunSpec, ...]


class VariantProblems:
    """Collects the input problems of many variants, to state each once."""

    def __init__(self) -> None:
        self._variants: dict[str, dict[str, None]] = {}

    def add(self, variant: str, problems: Iterable[str]) -> None:
        for problem in problems:
            self._variants.setdefault(problem, {})[variant] = None

    def raise_any(self, variant_count: int) -> None:
        """Raise the collected problems. Each names its variant, unless all `variant_count` have it."""

        def placed(problem: str, variants: Sequence[str]) -> str:
            if len(variants) == variant_count:
                return problem
            more = f" and {len(variants) - 1} more" if len(variants) > 1 else ""
            return f'Variant "{variants[0]}"{more}: {problem}'

        problems = [placed(problem, list(variants)) for problem, variants in self._variants.items()]
        if len(problems) > _MAX_PROBLEMS_LISTED:
            problems[_MAX_PROBLEMS_LISTED:] = [f"And {len(problems) - _MAX_PROBLEMS_LISTED:,} more problems."]
        if problems:
            raise InputError(*problems)


def design_of(
    source: StudySource, overrides: Overrides, vary: Mapping[str, Any], baseline: str | None
) -> Design:
    """Every run's checked scenario. `overrides`, `vary` and `baseline` take the place of the study's own."""
    study = source.study
    named = {name: flattened(keys) for name, keys in study.variants.items()}
    grid = {
        key: _checked_list(f"vary, {key}", values)
        for key, values in (flattened(study.vary) | dict(vary)).items()
    }
    ranges = study.sample.ranges if study.sample else {}
    changed = list(dict.fromkeys(key for keys in named.values() for key in keys))
    varied = (*changed, *grid, *ranges)
    seeds: Sequence[Any] = range(study.seeds) if isinstance(study.seeds, int) else study.seeds or ()
    seeds = grid.pop(_SEED, []) or (seeds and _checked_list("seeds", seeds))
    _require_one_role_each(overrides, changed, [*grid, *([_SEED] if seeds else [])], list(ranges))
    _require_size_in_bounds(source, len(named), grid, len(seeds))
    base_name, base_point = _baseline(baseline or study.baseline, list(named), grid)

    common = [*flattened(study.set).items(), *overrides.items()]
    samples: Iterable[tuple[int | None, dict[str, Any]]]
    samples = enumerate(_latin_hypercube(study.sample), 1) if study.sample else [(None, {})]
    points = [dict(zip(grid, values, strict=True)) for values in product(*grid.values())]
    variants = list(product(named or [""], points))
    runs, problems = [], VariantProblems()
    for (name, point), (sample, drawn), seed in product(variants, samples, seeds or [None]):
        settings = named.get(name, {}) | point | drawn | ({} if seed is None else {_SEED: seed})
        changes = (*common, *settings.items())
        try:
            scenario = source.scenario_with(changes, [*overrides, *vary])
        except InputError as error:
            problems.add(_label(name, point), error.problems)
            continue
        values = _varied_values(varied, settings, scenario)
        compared_with = _label(base_name or name, point | base_point)
        runs.append(RunSpec(_label(name, point), compared_with, sample, values, scenario, changes))
    problems.raise_any(len(variants))
    return Design(study.name or runs[0].scenario.name, varied, _label(base_name, base_point), tuple(runs))


def _label(name: str, point: Mapping[str, Any]) -> str:
    settings = (f"{key}={as_text(value)}" for key, value in point.items())
    return ", ".join(filter(None, [name, *settings])) or "base"


def _varied_values(varied: Sequence[str], changes: Mapping[str, Any], scenario: Scenario) -> dict[str, Any]:
    """The run's value of each varied key. One that only other variants set has the scenario's value."""
    unvaried = {} if changes.keys() >= set(varied) else dict(nodes(as_table(scenario, defaults=True)))
    return {key: _for_table(changes[key] if key in changes else unvaried.get(dotted(key))) for key in varied}


def _for_table(value: Any) -> Any:
    if isinstance(value, DataFrame):
        return "DataFrame"
    if isinstance(value, Mapping):
        return {key: _for_table(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_for_table(item) for item in value] or None
    return value.item() if isinstance(value, np.generic) else value


def _checked_list(place: str, given: Any) -> list[Any]:
    if isinstance(given, str | bytes | Mapping | set | frozenset) or not isinstance(given, Iterable):
        raise InputError(f"{place}: should be a list of values, such as [0.02, 0.05].")
    values = [v.item() if isinstance(v, np.generic) else v for v in islice(given, MAX_RUNS + 1)]
    if not values:
        raise InputError(f"{place}: the list is empty. Give it values, or delete it.")
    if len(values) > MAX_RUNS:
        raise _too_many(f"{place}: there are more than {MAX_RUNS:,} values")
    if any(isinstance(value, DataFrame) for _, value in nodes(values)):
        raise InputError(f"{place}: a DataFrame has no name for the table. Put each in a named variant.")
    text, count = Counter(map(as_text, values)).most_common(1)[0]
    if count > 1:
        raise InputError(f"{place}: {text} is listed twice. Delete one.")
    return values


def _require_one_role_each(
    overrides: Overrides, changed: list[str], grid: list[str], sampled: list[str]
) -> None:
    """Refuse a key whose value the grid or the sample would replace in every run."""
    if _SEED in changed or _SEED in sampled:
        raise InputError(
            f"{_SEED}: runs are compared seed by seed, so all take the same. List them in seeds."
        )
    roles = [
        *((key, "set") for key in overrides),
        *((key, "changed by a named variant") for key in changed),
        *((key, "varied") for key in grid),
        *((key, "sampled") for key in sampled),
    ]
    problems = [
        f"{key} is {role}, but {'it' if later == key else later} is also {later_role}. Keep one of the two."
        for position, (key, role) in enumerate(roles)
        for later, later_role in roles[position + 1 :]
        if later_role in ("varied", "sampled") and f"{dotted(key)}.".startswith(f"{dotted(later)}.")
    ]
    if problems:
        raise InputError(*problems)


def _require_size_in_bounds(source: StudySource, named: int, grid: Grid, seeds: int) -> None:
    sample = source.study.sample
    if not (named or grid or seeds or sample):
        raise InputError("There is nothing to vary. Add --vary section.key=a,b,c, or give a study file.")
    if any(not name.strip() for name in source.study.variants):
        raise InputError(f"{source.origin}, variants: a variant has no name. Name it.")
    counts = {"named variants": named, "samples": sample.count if sample else 0, "seeds": seeds}
    counts |= {f"values of {key}": len(values) for key, values in grid.items()}
    runs = math.prod(count or 1 for count in counts.values())
    if runs > MAX_RUNS:
        factors = " × ".join(f"{count:,} {what}" for what, count in counts.items() if count > 1)
        raise _too_many(f"{factors} make {runs:,} runs")


def _too_many(cause: str) -> InputError:
    return InputError(
        f"{cause}, and the limit of a sweep is {MAX_RUNS:,} runs. Take fewer values, sample ranges in a "
        "study file, or split the sweep."
    )


def _baseline(text: str | None, names: list[str], grid: Grid) -> tuple[str, dict[str, Any]]:
    """Parse the baseline into a variant's name and grid values. Keys it omits follow each variant."""
    if text is None:
        return (names[0], {}) if names else ("", {key: values[0] for key, values in grid.items()})
    name, point = "", {}
    for part in [text] if text in names else split_values(text):
        key, _, value = (side.strip() for side in part.partition("="))
        wanted = parse_value(value)
        matches = [v for v in grid.get(key, []) if v == wanted or as_text(v) == value]
        if part in names:
            name = part
        elif matches:
            point[key] = matches[0]
        else:
            known = [*names, *(_label("", {key: value}) for key in grid for value in grid[key])]
            hint = nearest(part, known) if known else "There is only one variant, so give none."
            raise InputError(f'baseline: "{part}" is neither a named variant nor a value of the grid. {hint}')
    return name, point


def _latin_hypercube(sample: Sample) -> list[dict[str, Any]]:
    """Draw the samples. Each key has its own generator, so adding one leaves the other draws unchanged."""
    columns = []
    for key, bounds in sample.ranges.items():
        generator = np.random.default_rng([sample.seed, zlib.crc32(key.encode())])
        fractions = (generator.permutation(sample.count) + generator.random(sample.count)) / sample.count
        columns.append([_quantile(bounds, fraction) for fraction in fractions.tolist()])
    return [dict(zip(sample.ranges, values, strict=True)) for values in zip(*columns, strict=True)]


def _quantile(bounds: Range, fraction: float) -> float:
    low, high = bounds.low, bounds.high + bounds.whole
    value = low * (high / low) ** fraction if bounds.scale == "log" else low + (high - low) * fraction
    value = min(value, bounds.high)
    return math.floor(value) if bounds.whole else value
