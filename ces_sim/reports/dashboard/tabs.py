"""What the server keeps for each browser tab, so that it outlives a reload."""

import threading
from collections import Counter
from typing import Any

from ces_sim.reports.basis import without_folders
from ces_sim.reports.dashboard.live_run import LiveRun, SharedInputs
from ces_sim.reports.dashboard.settings import Texts, changed
from ces_sim.reports.dashboard.worker import Snapshot

ABANDONED_TABS_KEPT = 4


class Tab:
    """One browser tab's form and displayed run. A new run is a candidate until it has been planned."""

    def __init__(self, inputs: SharedInputs) -> None:
        self._inputs, self._form = inputs, inputs.form
        self.texts = dict(self._form.given)
        self.run: LiveRun | None = None
        self._candidate: LiveRun | None = LiveRun(inputs, self.texts)
        self._errors: dict[str, str] = {}
        self._problem = ""
        self._drawn: tuple[Snapshot | None, dict[str, Any] | None] = None, None
        self._lock = threading.RLock()

    @property
    def controlled(self) -> LiveRun | None:
        """The run that the buttons act on."""
        return self._candidate or self.run

    def edit(self, texts: Texts) -> None:
        with self._lock:
            self.texts = {key: str(texts.get(key, text)) for key, text in self.texts.items()}
            self._errors = self._form.errors(self.texts)

    def apply(self) -> None:
        """Start a candidate run with the form's settings, unless one is invalid."""
        with self._lock:
            self._errors = self._form.errors(self.texts)
            if not self._errors:
                self._drop_candidate()
                self._candidate, self._problem = LiveRun(self._inputs, self.texts), ""
                if self.run:
                    self.run.pause()

    def discard(self) -> None:
        """Reset the form to the displayed run's settings, and cancel any candidate."""
        with self._lock:
            self.edit(self._applied)
            if self.run:
                self._drop_candidate()
            else:
                self.apply()

    def close(self, *, wait: bool = False) -> None:
        for run in filter(None, (self.run, self._candidate)):
            run.close(wait=wait)

    def view(self) -> dict[str, Any]:
        """All that the page shows, as plain data."""
        with self._lock:
            self._promote_candidate()
            run, controlled = self.run, self.controlled
            # The status is read first, so that "Ready" is never shown with an outdated snapshot.
            status, is_busy = controlled.status if controlled else ("Stopped", False)
            if self._candidate and not is_busy:
                status, is_busy = "Planning", True
            problem = str(run.error) if run and run.error else self._problem
            view = {
                "status": status,
                "busy": is_busy,
                "problems": without_folders(problem.splitlines()),
                "applied": self._applied,
                "changed": changed(self.texts, self._applied),
                "errors": dict(zip(self._errors, without_folders(self._errors.values()), strict=True)),
                "ignored": self._form.ignored(self.texts),
            }
        if run and (snapshot := run.snapshot) and snapshot is not self._drawn[0]:
            self._drawn = snapshot, run.board.on(snapshot)
        return view | {"board": self._drawn[1]}

    @property
    def _applied(self) -> Texts:
        return self.run.texts if self.run else self._form.given

    def _promote_candidate(self) -> None:
        candidate = self._candidate
        if candidate and candidate.snapshot:
            if self.run:
                self.run.close()
            self.run, self._candidate = candidate, None
        elif candidate and candidate.error:
            refusals = self._form.refusals(candidate.error, candidate.texts, self._applied)
            self._errors = refusals | self._errors
            self._candidate, self._problem = None, "" if refusals else str(candidate.error)

    def _drop_candidate(self) -> None:
        if self._candidate:
            self._candidate.close()
        self._candidate = None


class Tabs:
    """The tabs, by the random name that each keeps in its browser."""

    def __init__(self, inputs: SharedInputs) -> None:
        self.inputs = inputs
        self._tabs: dict[str, Tab] = {}
        self._page_counts: Counter[str] = Counter()
        self._lock = threading.Lock()

    def enter(self, name: str) -> Tab:
        """Register a loaded page and return its tab. On a reload, this may precede the old page's `leave`."""
        with self._lock:
            self._page_counts[name] += 1
            if name not in self._tabs:
                self._tabs[name] = Tab(self.inputs)
            return self._tabs[name]

    def leave(self, name: str) -> None:
        """Unregister a page. Pause its tab if no page remains, and close the oldest abandoned tabs."""
        with self._lock:
            self._page_counts -= Counter([name])
            tab = self._tabs[name] = self._tabs.pop(name)
            if not self._page_counts[name] and (run := tab.controlled):
                run.pause()
            abandoned = [each for each in self._tabs if not self._page_counts[each]]
            for each in abandoned[:-ABANDONED_TABS_KEPT]:
                self._tabs.pop(each).close()

    def close(self) -> None:
        with self._lock:
            for tab in self._tabs.values():
                tab.close(wait=True)
