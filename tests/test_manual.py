"""The manual's examples and its generated table."""

import doctest
import re
import runpy

import pytest
from support import ROOT

from nmem.spaces import senses

PAGES = [
    page for page in sorted((ROOT / "docs").glob("*.md")) if "```pycon" in page.read_text("utf-8")
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_give_what_they_show(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(senses, "_table", [*senses._table])  # a page adds a sense
    text = "\n".join(re.findall(r"```pycon\n(.*?)```", page.read_text("utf-8"), re.DOTALL))
    examples = doctest.DocTestParser().get_doctest(text, {}, page.name, str(page), 0)
    outcome = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(examples)
    assert outcome.attempted and not outcome.failed


def test_the_table_of_backends_is_up_to_date():
    table = runpy.run_path(ROOT / "docs/backend_table.py")["table"]()
    assert table in (ROOT / "docs/backends.md").read_text("utf-8")
