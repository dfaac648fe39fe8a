"""Serve the dashboard. It needs no internet, and sends nothing there."""

import ipaddress
import os
import socket
import sys
import warnings
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from typing import Any
from urllib.parse import urlsplit

from ces_sim.errors import InputError
from ces_sim.reports.dashboard.live_run import SharedInputs
from ces_sim.reports.dashboard.tabs import Tabs
from ces_sim.reports.terminal.console import say
from ces_sim.scenario.plugins import NO_PLUGINS, Plugins
from ces_sim.scenario.schema import Scenario

_PACKAGES = ("solara", "solara-assets")
_SOLARA_SETTINGS = {
    "SOLARA_APP": "ces_sim.reports.dashboard.page",
    "SOLARA_MODE": "production",
    "SOLARA_TELEMETRY_MIXPANEL_ENABLE": "false",
    "SOLARA_ASSETS_PROXY": "true",
    # Solara's scripts come from the package solara-assets. This keeps it from fetching any other.
    "SOLARA_ASSETS_CDN": "offline:",
    "SOLARA_THEME_SHOW_BANNER": "false",
    "SOLARA_THEME_LOADER": "plain",
    "SOLARA_THEME_TITLE": "ces-sim",
    "SOLARA_KERNEL_CULL_TIMEOUT": "10m",
}

tabs: Tabs
"""Set by `serve`. It is global because Solara imports the page by name and passes it no arguments."""


def require_extra() -> None:
    for package in _PACKAGES:
        try:
            version(package)
        except PackageNotFoundError:
            raise InputError(
                f"The dashboard needs the extra [dashboard], and {package} is missing. In the folder of "
                'ces-sim\'s source, install it with: pip install ".[dashboard]"'
            ) from None


def serve(scenario: Scenario, host: str, port: int, plugins: Plugins = NO_PLUGINS) -> None:
    global tabs
    tabs = Tabs(SharedInputs(scenario, plugins))
    with _listening(host, port) as listener:
        address, port = listener.getsockname()[:2]
        is_local = ipaddress.ip_address(address).is_loopback
        application = _same_site_only(_application(), {host, address, "localhost"} if is_local else None)
        if not is_local:
            say("Warning: anyone who can reach this address can see the buildings' data.", "yellow")
        say(f"Dashboard: http://{f'[{address}]' if ':' in address else address}:{port}/  (Ctrl+C stops it)")
        sys.stdout.flush()
        import uvicorn

        config = uvicorn.Config(application, log_level="warning", timeout_graceful_shutdown=2)
        with suppress(KeyboardInterrupt):
            try:
                uvicorn.Server(config).run([listener])
            finally:
                tabs.close()


def _listening(host: str, port: int) -> socket.socket:
    if not host.strip():
        raise InputError("--host is empty. Give an address, such as 127.0.0.1.")
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        cause = str(error.strerror).partition(" (")[0]
        raise InputError(
            f"Cannot listen on {host}:{port} ({cause}). Give another --port or --host."
        ) from None


def _application() -> Any:
    os.environ.update(_SOLARA_SETTINGS)
    warnings.filterwarnings("ignore", "Cookies with samesite")
    from solara.server.starlette import app
    from starlette.responses import FileResponse
    from starlette.routing import Route

    from ces_sim.reports.rendering import plotly_script

    app.routes.insert(0, Route("/plotly.min.js", lambda request: FileResponse(plotly_script())))
    return app


def _same_site_only(application: Any, hosts: set[str] | None) -> Any:
    """Keep other web sites that are open in the user's browser from reading the dashboard."""
    from starlette.responses import PlainTextResponse

    def is_allowed(headers: dict[bytes, bytes]) -> bool:
        host, origin = (headers.get(name, b"").decode("latin-1") for name in (b"host", b"origin"))
        try:
            is_ours = hosts is None or urlsplit(f"//{host}").hostname in hosts
            return is_ours and (not origin or urlsplit(origin).netloc == host)
        except ValueError:
            return False

    async def guarded(scope: Any, receive: Any, send: Any) -> None:
        if scope["type"] == "lifespan" or is_allowed(dict(scope["headers"])):
            await application(scope, receive, send)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close"})
        else:
            await PlainTextResponse("Use the address that ces-sim serve printed.", 403)(scope, receive, send)

    return guarded
