"""The Solara page. It forwards commands from `page.vue` to a `Tab`, and sends the tab's view back."""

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
    """The component that `page.vue` implements."""


@solara.component
def Layout(children: list[Any]) -> Any:
    """A bare layout, which replaces Solara's app bar and margins."""
    return solara.Div(children=children)


@solara.component
def Page() -> Any:
    tabs = server.tabs
    name, set_name = solara.use_state("")
    view, set_view = solara.use_state(None)
    commands = solara.use_memo(queue.SimpleQueue, [])

    def follow(cancelled: threading.Event) -> None:
        """Send views and handle commands. By the count `handled`, the page knows if a view is stale."""
        if not name:
            return
        tab, handled = tabs.enter(name), 0
        try:
            while not cancelled.is_set():
                set_view(tab.view() | {"handled": handled, "texts": tab.texts})
                with suppress(queue.Empty):
                    _handle(tab, commands.get(timeout=_SECONDS_BETWEEN_VIEWS))
                    handled += 1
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


def _handle(tab: Tab, command: dict[str, Any]) -> None:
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
