import re
import runpy
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_api_page_is_that_of_the_docstrings():
    made = runpy.run_path(str(ROOT / "docs" / "api_page.py"))
    assert made["PAGE"].read_text(encoding="utf-8") == made["page"](), "run docs/api_page.py"


def test_links_lead_to_files_and_the_index_has_every_page():
    links = {
        page: re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
        for page in PAGES
    }
    assert [it for page in PAGES for it in links[page] if not (page.parent / it).exists()] == []
    assert {page.name for page in PAGES} - {"README.md"} <= set(links[ROOT / "docs" / "README.md"])
