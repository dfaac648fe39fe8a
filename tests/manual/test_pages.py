"""The manual's links lead somewhere, and its reference is current."""

import json
import re
import tomllib

import ces_sim
from ces_sim.reports.reference import json_schema, reference_page
from ces_sim.results.tables import SCHEMAS
from tests.manual.pages import DOCS, PAGES, ROOT, on_each, text


def test_the_reference_and_the_json_schema_are_current():
    assert text(DOCS / "reference/scenario.md") == reference_page()

    def keys(schema):
        return {name: list(table["properties"]) for name, table in schema["$defs"].items()}

    assert keys(json.loads(text(DOCS / "scenario.schema.json"))) == keys(json_schema())


def test_the_json_schema_accepts_the_bundled_scenarios_and_refuses_mistakes():
    import jsonschema

    validator = jsonschema.Draft202012Validator(json_schema())
    for path in (ROOT / "scenarios").glob("*.toml"):
        scenario = tomllib.loads(text(path))
        validator.validate(scenario)
        assert not validator.is_valid(scenario | {"storage": {"charge_efficiency": 90}})
        assert not validator.is_valid(scenario | {"storge": {}})


def test_every_column_of_the_run_folder_is_documented():
    page = text(DOCS / "reference/outputs.md")
    columns = {name for schema in SCHEMAS.values() for name in schema.names}
    assert not {
        name
        for name in columns
        if f"`{name}`" not in page and f"`{name.removeprefix('no_storage_')}`" not in page
    }


@on_each(PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text(page)):
        path = page.parent / target if target else page
        assert path.exists(), target
        on_site = DOCS in path.resolve().parents or path.resolve() in PAGES[1:]
        assert on_site or page == ROOT / "README.md", f"the site lacks {target}"
        if anchor:
            headings = re.findall(r"^#+ (.*)", text(path), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]


def test_the_citation_is_of_this_version():
    version = tomllib.loads(text(ROOT / "pyproject.toml"))["project"]["version"]
    assert f"\nversion: {version}\n" in text(ROOT / "CITATION.cff")


def test_every_public_name_loads():
    assert [getattr(ces_sim, name).__name__ for name in ces_sim.__all__] == ces_sim.__all__
