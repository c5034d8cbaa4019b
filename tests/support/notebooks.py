"""Running a notebook. To renew the stored outputs: python -m tests.support.notebooks FILE..."""

import os
import sys
import tempfile
from pathlib import Path

import nbformat
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient

ROOT = Path(__file__).resolve().parents[2]


def execute(path, folder):
    """Run a notebook in `folder`, on this interpreter and this checkout."""
    notebook = nbformat.read(path, as_version=4)
    # With nowhere to look for kernels, the only one is this interpreter's.
    manager = AsyncKernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    environment = os.environ | {"PYTHONPATH": str(ROOT), "IPYTHONDIR": str(folder)}
    environment.pop("MPLBACKEND", None)
    client = NotebookClient(notebook, km=manager, timeout=900, record_timing=False)
    return client.execute(cwd=str(folder), env=environment, cleanup_kc=True)


if __name__ == "__main__":
    for name in sys.argv[1:]:
        with tempfile.TemporaryDirectory() as empty:
            nbformat.write(execute(name, empty), name)
