"""Turn Mesa's ways of seeding a model into `simulation.seed`.

Mesa's own models draw a fresh seed when they get none, which is why the iterations of `mesa.batch_run`
differ. Ours keeps the scenario's seed, so that it repeats `ces_sim.run`. But `batch_run` calls a model just
as a user does, so the only way to tell its iterations apart is to look at the call stack.
"""

import inspect
import traceback
from collections.abc import Mapping
from typing import Any

import numpy as np

from ces_sim.errors import InputError
from ces_sim.scenario.loading import ScenarioLike, load_scenario
from ces_sim.scenario.schema import Scenario

_SEED_KEY = "simulation.seed"


def seeded_scenario(source: ScenarioLike, overrides: Mapping[str, Any], rng: Any, seed: Any) -> Scenario:
    """Load the scenario with the given seed, or else with its own seed plus `batch_run`'s iteration."""
    if sum(each is not None for each in (rng, seed, overrides.get(_SEED_KEY))) > 1:
        raise InputError(f"rng, seed and {_SEED_KEY} mean the same. Give one.")
    if (given := seed if rng is None else rng) is not None:
        return load_scenario(source, {**overrides, _SEED_KEY: _as_integer(given)})
    scenario = load_scenario(source, overrides)
    if _SEED_KEY not in overrides and (iteration := _variable_of_batch_run("iteration")):
        return load_scenario(scenario, {_SEED_KEY: scenario.simulation.seed + iteration})
    return scenario


class BatchRunSignature:
    """A model's `__signature__`, which keeps `batch_run` from overwriting a varied seed.

    From Mesa 3.4 on, `batch_run` writes its own `rng`, even None, into the model's keyword `seed` if the
    signature names one, and else into `rng`. So `seed` is named just when `parameters` vary `rng`.
    """

    def __get__(self, model: object, model_class: Any) -> inspect.Signature | None:
        varies_rng = "rng" in (_variable_of_batch_run("parameters") or ())
        if varies_rng and inspect.getfullargspec(model_class.__init__).varkw:
            return inspect.Signature([inspect.Parameter("seed", inspect.Parameter.KEYWORD_ONLY)])
        return None  # `inspect` then reads the real one


def _variable_of_batch_run(name: str) -> Any:
    """A local variable of the nearest caller in `mesa.batchrunner`, or None."""
    for frame, _ in traceback.walk_stack(inspect.currentframe()):
        if frame.f_globals.get("__name__") == "mesa.batchrunner":
            return frame.f_locals.get(name)
    return None


def _as_integer(seed: Any) -> int:
    """The seed as an integer: unchanged if it is one, or else one draw from the generator or sequence."""
    if isinstance(seed, int | np.integer):
        return int(seed)
    try:
        return int(np.random.default_rng(seed).integers(2**53))
    except (TypeError, ValueError):
        raise InputError(f"{seed!r} is not a seed. Give a whole number, or a NumPy generator.") from None
