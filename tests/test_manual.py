"""Run the manual's examples and the notebooks.

On each page, in order: a block with a `title` is written to that file, `python` blocks share one
namespace, and `console` blocks run their `$ mspi` lines. What a page shows as output, in a console
block or in a `text` block after a `python` one, must be printed; `...` stands for what is left out.
"""

import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)


def assert_printed(shown, printed):
    for part in shown.split("..."):
        assert " ".join(part.split()) in " ".join(printed.split())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_lead_somewhere(page, mspi_command, capsys):
    text, names, printed = page.read_text("utf-8"), {}, None
    for language, title, body in BLOCK.findall(text):
        if title:
            Path(title).write_text(body, "utf-8")
        elif language == "python":
            exec(body, names)
        elif language == "text" and printed is not None:
            assert_printed(body, printed)
        elif language == "console":
            for example in body.replace("\\\n", "").split("$ mspi ")[1:]:
                line, _, shown = example.partition("\n")
                status, out, err = mspi_command(line)
                assert status == 0, err
                assert_printed(shown, out + err)
        printed = capsys.readouterr().out if language == "python" else None
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", BLOCK.sub("", text)):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            assert f"# {anchor.replace('-', ' ')}\n" in path.read_text("utf-8").lower()


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda p: p.stem)
def test_a_notebook_runs_and_shows_tables_and_figures(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert {"text/html", "image/png"} <= {kind for each in outputs for kind in each.get("data", ())}
