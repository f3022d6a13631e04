import re

import pytest

import diffcdo as dc

from .examples import PAGES, blocks

pytestmark = pytest.mark.xdist_group("manual")


@pytest.mark.slow
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.stem)
def test_the_code_runs(page, capsys):
    exec(compile("\n".join(blocks(page, "python")), page, "exec"), {"__name__": __name__})
    printed = capsys.readouterr().out
    assert printed and "NOT CONVERGED" not in printed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_every_public_name_and_model_is_in_the_manual():
    words = set(re.findall(r"[\w-]+", " ".join(page.read_text() for page in PAGES)))
    modules = dc, dc.models, dc.engines, dc.laws, dc.plot
    assert not {*dc.models.names(), *(name for m in modules for name in m.__all__)} - words
