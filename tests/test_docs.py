"""Every example, docstring and Python block of the manual runs, and prints what it says."""

import doctest
import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

import sk_jackknife

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```)?", re.DOTALL)


def read(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.parametrize("page", [p for p in PAGES if BLOCK.search(read(p))], ids=lambda p: p.name)
def test_code_blocks(page, capsys):
    namespace = {}
    for code, shown in BLOCK.findall(read(page)):
        exec(code, namespace)
        assert capsys.readouterr().out == shown


def test_links_lead_somewhere():
    links = [(p, t) for p in PAGES for t in re.findall(r"\]\(([\w./-]+)[#)]", read(p))]
    assert [link for link in links if not (link[0].parent / link[1]).exists()] == []


def test_docstrings():
    modules = [sk_jackknife, sk_jackknife.schemes, sk_jackknife.statistics, sk_jackknife.survival]
    public = {name: getattr(module, name) for module in modules for name in module.__all__}
    runner = doctest.DocTestRunner()
    for name, member in public.items():
        runner.run(
            doctest.DocTestParser().get_doctest(member.__doc__, {"np": np, **public}, name, None, 0)
        )
    assert runner.tries > 30 and not runner.failures


EXAMPLES = {
    "quickstart": "Path: fast",
    "classic_results": "corrected 280",
    "survival_regression": "Lev+5FU",
    "plots": "",
    "pipeline_coefficients": "(fast)",
    "panel": "544 fixed effects",
    "survey": "in truth 54,208",
    "compare_models": "linear - tree",
    "time_series": "lag 3",
    "boosted_model": "bmi=35",
    "choose_a_penalty": "C = 1: log loss",
    "replicate_weights": "south",
    "event_histories": "treatment_thiotepa",
}


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.py")), ids=lambda p: p.name)
def test_examples(path, capsys, monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "argv", [str(path), str(tmp_path / "picture.png")])
    runpy.run_path(str(path), run_name="__main__")
    assert EXAMPLES[path.stem] in capsys.readouterr().out
    assert (tmp_path / "picture.png").exists() == (path.stem == "plots")


def test_coverage_study_runs_and_agrees_with_its_plain_loops(capsys):
    study = runpy.run_path(str(ROOT / "examples/benchmarks/interval_coverage.py"))
    study["main"](2)
    assert len(capsys.readouterr().out.splitlines()) == 2 + len(study["SETTINGS"])
