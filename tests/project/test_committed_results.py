import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def test_the_docs_give_the_computed_verdict():
    computed = (ROOT / "results/cpu/verdict/verdict.md").read_text().splitlines()
    rows = [line for line in computed if line.startswith("|")]
    assert len(rows) > 10 and set(rows) <= set((ROOT / "docs/reproduction.md").read_text().splitlines())


@pytest.mark.parametrize("page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / (path or page.name)
        assert target.exists()
        headings = re.findall(r"^#+ (.*)", target.read_text(), re.M) if anchor else [""]
        assert anchor in [heading.lower().replace(" ", "-") for heading in headings]
