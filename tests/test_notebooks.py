"""The notebooks run in an empty folder, and are stored with clean outputs."""

import json
import re

import nbformat
import pytest

from tests.support.notebooks import ROOT, execute

NOTEBOOKS = {path.name: path for path in sorted(ROOT.glob("notebooks/*.ipynb"))}


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def pictures(notebook):
    return sum("image/png" in output.get("data", {}) for output in outputs(notebook))


@pytest.mark.slow
@pytest.mark.parametrize("name", NOTEBOOKS)
def test_it_runs_and_draws_its_pictures_without_our_warnings(name, tmp_path):
    notebook = execute(NOTEBOOKS[name], tmp_path)
    assert pictures(notebook) == pictures(nbformat.read(NOTEBOOKS[name], as_version=4)) > 0
    printed = "".join(output.get("text", "") for output in outputs(notebook))
    assert not re.search("GompertzWarning|ConvergenceWarning", printed), printed


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_it_is_stored_as_run_in_order_with_no_path_or_warning(name):
    notebook = nbformat.read(NOTEBOOKS[name], as_version=4)
    counts = [cell.execution_count for cell in notebook.cells if cell.cell_type == "code"]
    assert counts == list(range(1, len(counts) + 1))
    for output in outputs(notebook):
        output.get("data", {}).pop("image/png", None)
        assert not re.search(r"/(tmp|home|root|Users|work)/|Warning", json.dumps(output))
