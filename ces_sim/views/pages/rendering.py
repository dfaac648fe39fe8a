"""Fill a template. Every value is escaped, so users' text stays text."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from ces_sim.results.files import replacing, writing
from ces_sim.views.console import money, plain

REPORT = "report.html"
_TEMPLATES = Path(__file__).with_name("templates")


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    words: Sequence[int] = (0,)
    """The columns that hold words. The others hold figures."""
    total: Sequence[str] = ()
    colours: Sequence[str] = ()
    """A swatch for each row."""


def percent(fraction: float | None) -> str:
    return "-" if fraction is None else f"{fraction:z.1%}"


def plotly_script() -> Path:
    """The plotly.js that ships with the Python package, found without importing it."""
    package = find_spec("plotly")
    assert package is not None and package.origin is not None
    return Path(package.origin).parent / "package_data" / "plotly.min.js"


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(values)


def write_report(folder: Path, template: str, **values: Any) -> Path:
    """Write the page with plotly.js in it. The script passes as bytes, since as text it is large."""
    page, end, rest = render(template, **values).rpartition("</body>")
    path = folder / REPORT
    with writing(path), replacing(path) as file:
        file.write(page.encode(errors="replace"))
        for script in (plotly_script(), _TEMPLATES / "report.js"):
            file.writelines([b"<script>", script.read_bytes(), b"</script>\n"])
        file.write(f"{end}{rest}".encode())
    return path


def _shown(value: Any) -> Any:
    return plain(value) if isinstance(value, str) and not isinstance(value, Markup) else value


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_TEMPLATES),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=_shown,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters |= {"money": money, "percent": percent}
    return environment
