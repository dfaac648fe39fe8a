"""Answers kept for other variants and later years.

Each is a function of its key alone, down to the last bit, so no result depends on what was solved before.
"""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np

from ces_sim.optimisation.formulation.digests import parts_in

Answer = TypeVar("Answer")

_MOST_BYTES = 200 << 20
# What Python takes beside the numbers.
_ENTRY_BYTES, _ARRAY_BYTES = 1000, 150


class SolveCache:
    """Those used last, up to a fixed size."""

    def __init__(self) -> None:
        self._entries: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
        self._bytes = 0
        self._changing = threading.Lock()

    def get(self, key: Hashable) -> Any:
        with self._changing:
            if (entry := self._entries.get(key)) is None:
                return None
            self._entries.move_to_end(key)
            return entry[0]

    def put(self, key: Hashable, answer: Any) -> None:
        arrays = (part for part in parts_in(answer) if isinstance(part, np.ndarray))
        size = _ENTRY_BYTES + sum(array.nbytes + _ARRAY_BYTES for array in arrays)
        with self._changing:
            if key not in self._entries:
                self._entries[key] = answer, size
                self._bytes += size
            while self._bytes > _MOST_BYTES:
                self._bytes -= self._entries.popitem(last=False)[1][1]


_answers: ContextVar[SolveCache | None] = ContextVar("answers", default=None)


@contextmanager
def recalling(answers: SolveCache | None) -> Iterator[None]:
    """Within this block, answers are kept in `answers` and taken from there. An outer block goes first."""
    token = _answers.set(_answers.get() or answers)
    try:
        yield
    finally:
        _answers.reset(token)


def recalled(key: Callable[[], Hashable], work: Callable[[], Answer]) -> Answer:
    """What `work` gives, or gave under the same key. Nobody may change it. A key of None keeps nothing."""
    answers = _answers.get()
    if answers is None or (known_by := key()) is None:
        return work()
    answer: Answer | None = answers.get(known_by)
    if answer is None:
        answers.put(known_by, answer := work())
    return answer
