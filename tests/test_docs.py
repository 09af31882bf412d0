import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def shortened(code):
    """Less training and fewer slots. With still less, the tutorial's agent is very slow to measure."""
    code = code.replace("300_000", "2000").replace("500_000", "16_000").replace("slots=10**6", "slots=10**5")
    return re.sub(r'(make_vec_env\("CodedAoIScaled-v0"), 8,', r"\1, 1,", code)


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_python_examples_run(page, python):
    assert python(shortened("\n".join(examples(page))), MPLBACKEND="agg")


def test_the_tutorial_runs(tmp_path):
    notebook = nbformat.reads(shortened((ROOT / "docs" / "tutorial.ipynb").read_text()), 4)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    shown = [output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", ())]
    tables = "".join(data.get("text/html", "") for data in shown)
    assert all(
        words in tables for words in ("peak age", "least mean age 16.36", "my PPO", "learn in a trial")
    )
    assert sum("image/png" in data for data in shown) == 3
    assert len(list(tmp_path.glob("results/score-learn/cells/*.json"))) == 1


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
