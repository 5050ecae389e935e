import pkgutil
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_every_name_that_the_docs_call_public_is_used_by_a_pinned_program():
    names = re.findall(r"^\| `([\w.]+)` \|", (ROOT / "docs" / "python.md").read_text(), re.MULTILINE)
    programs = (ROOT / "tests/public/test_programs.py").read_text()
    assert len(names) >= 13
    for name in names:
        pkgutil.resolve_name(name)
        module, _, attribute = name.rpartition(".")
        assert re.search(rf"^from ({name} import|{module} import .*\b{attribute}\b)", programs, re.MULTILINE), name


def test_every_link_between_the_docs_leads_to_a_file():
    pages = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
    links = [page.parent / link for page in pages for link in re.findall(r"\]\(([^:)#]+)[)#]", page.read_text())]
    assert links
    assert [link for link in links if not link.exists()] == []
