"""The Solara page: it passes the buttons of `page.vue` to a tab, and the tab's view back."""

import queue
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import solara

from ces_sim.reports.dashboard import server
from ces_sim.reports.dashboard.live_run import LiveRun
from ces_sim.reports.dashboard.tabs import Tab
from ces_sim.reports.terminal.console import plain

_SECONDS_BETWEEN_VIEWS = 0.2


@solara.component_vue("page.vue")
def _Dashboard(
    title: str,
    fields: list[dict[str, Any]],
    view: dict[str, Any] | None,
    event_enter: Callable[[str], None],
    event_command: Callable[[dict[str, Any]], None],
) -> None:
    """Drawn by the browser."""


@solara.component
def Layout(children: list[Any]) -> Any:
    """In place of Solara's own bar and margins."""
    return solara.Div(children=children)


@solara.component
def Page() -> Any:
    tabs = server.tabs
    name, set_name = solara.use_state("")
    view, set_view = solara.use_state(None)
    commands = solara.use_memo(queue.SimpleQueue, [])

    def follow(cancelled: threading.Event) -> None:
        """Each view counts the commands that it reflects, so that the page can tell that it is behind."""
        if not name:
            return
        tab, obeyed = tabs.enter(name), 0
        try:
            while not cancelled.is_set():
                set_view(tab.view() | {"obeyed": obeyed, "texts": tab.texts})
                with suppress(queue.Empty):
                    _obey(tab, commands.get(timeout=_SECONDS_BETWEEN_VIEWS))
                    obeyed += 1
        finally:
            tabs.leave(name)

    if error := solara.use_thread(follow, [name], intrusive_cancel=False).error:
        raise error
    return _Dashboard(
        title=f"ces-sim: {plain(tabs.inputs.scenario.name)}",
        fields=tabs.inputs.form.fields(),
        view=view,
        event_enter=set_name,
        event_command=commands.put,
    )


def _obey(tab: Tab, command: dict[str, Any]) -> None:
    match command["name"], tab.controlled:
        case "edit", _:
            tab.edit(command["texts"])
        case "apply", _:
            tab.apply()
        case "discard", _:
            tab.discard()
        case "day", LiveRun() as run:
            run.advance(days=1)
        case "step", LiveRun() as run:
            run.advance(periods=1)
        case "play", LiveRun() as run:
            run.play()
        case "pause", LiveRun() as run:
            run.pause(command.get("day"))
