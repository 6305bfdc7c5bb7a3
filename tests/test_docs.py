import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def links(page):
    return [(page.parent / target).resolve() for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_the_readme_lists_the_page(page):
    assert [target for target in links(page) if not target.exists()] == []
    assert page in [PAGES[0], *links(PAGES[0])]


def test_the_equations_name_functions_that_exist():
    table = (ROOT / "docs" / "method.md").read_text().split("## Equation to function")[1].split("##")[0]
    source = "".join(file.read_text() for file in (ROOT / "lfm").rglob("*.py"))
    names = re.findall(r"`(\w+)`", table)
    assert len(names) > 15
    assert [name for name in names if not re.search(rf"(def|class) {name}\b", source)] == []
