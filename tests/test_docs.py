"""The manual's examples run, and its links lead somewhere."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import pymc_gompertz as pg

ROOT = Path(__file__).resolve().parents[1]
PAGES = {str(p.relative_to(ROOT)): p for p in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}


def examples(name):
    return re.findall(r"^```python\n(.*?)^```", PAGES[name].read_text("utf-8"), re.M | re.S)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")
@pytest.mark.parametrize("name", [name for name in PAGES if examples(name)])
def test_examples_run_without_error_or_warning(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    namespace = {"__name__": "example"}
    try:
        for example in examples(name):
            exec(compile(example, name, "exec"), namespace)
    finally:
        plt.close("all")


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", PAGES[name].read_text("utf-8"))
    assert [t for t in targets if not (PAGES[name].parent / t).exists()] == []


def test_every_public_name_is_documented():
    page = PAGES["docs/api.md"].read_text("utf-8")
    assert [name for name in pg.__all__ if f"`{name}" not in page] == []
    assert [name for name in pg.__all__ if not getattr(pg, name).__doc__] == []
