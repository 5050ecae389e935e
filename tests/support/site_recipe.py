"""The example of a site's own pathway, read from the manual so that the tests run what it shows."""

import re
from pathlib import Path

_PAGE = (Path(__file__).parents[2] / "docs" / "pathways.md").read_text(encoding="utf-8")
SITE_RECIPE = re.search(r"```toml\n(# stratum\.toml.*?)```", _PAGE, re.DOTALL)[1]
