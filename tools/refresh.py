"""Execute notebooks and store the text outputs that nbval compares.

    python tools/refresh.py [NOTEBOOK ...]

With no argument, every notebook in book/ is refreshed. Images and timings are left out and cell
ids follow the cells' text, so a notebook whose numbers are unchanged is rewritten unchanged.
"""

import sys
import tempfile
import zlib
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError

from fluidq.runs.kernel import OwnKernel

BOOK = Path(__file__).resolve().parents[1] / "book"
KERNEL = {"display_name": "Python 3", "language": "python", "name": "python3"}
LANGUAGE = {"file_extension": ".py", "name": "python", "pygments_lexer": "ipython3"}
CELL_METADATA_TO_DROP = ("collapsed", "execution", "lines_to_next_cell", "papermill", "scrolled")
SLIDERS = '<div class="fluidq-sliders">'  # with its curves and scripts, such a figure is too large


def refresh(path: Path) -> None:
    """Execute the notebook at `path` in an empty folder and rewrite it."""
    notebook = nbformat.read(path, as_version=4)
    notebook.metadata.pop("jupytext", None)
    notebook.metadata.kernelspec = KERNEL
    with tempfile.TemporaryDirectory() as folder:
        resources = {"metadata": {"path": folder}}
        NotebookClient(
            notebook, kernel_manager_class=OwnKernel, coalesce_streams=True, resources=resources
        ).execute()
    notebook.metadata.language_info = LANGUAGE
    notebook.metadata.pop("widgets", None)
    notebook.nbformat_minor = 5
    ids: set[str] = set()
    for number, cell in enumerate(notebook.cells, start=1):
        checksum = zlib.crc32(cell.source.encode())
        while f"{checksum:08x}" in ids:
            checksum += 1
        cell.id = f"{checksum:08x}"
        ids.add(cell.id)
        for key in CELL_METADATA_TO_DROP:
            cell.metadata.pop(key, None)
        for output in cell.get("outputs", []):
            if output.get("name") == "stderr":
                raise SystemExit(f"{path}, cell {number} wrote to stderr:\n{output.text}")
            if "data" in output:
                output.data = {k: v for k, v in output.data.items() if k.startswith("text/")}
                output.metadata = {}
                if output.data.get("text/html", "").startswith(SLIDERS):
                    output.data["text/html"] = f"{SLIDERS}Run the notebook to see the figure.</div>"
    nbformat.write(notebook, path)


def main(arguments: list[str]) -> None:
    every = [path for path in BOOK.rglob("*.ipynb") if ".ipynb_checkpoints" not in path.parts]
    for path in [Path(argument) for argument in arguments] or sorted(every):
        try:
            refresh(path)
        except CellExecutionError as error:
            raise SystemExit(f"{path} failed and is unchanged.\n{error}") from None
        print(f"refreshed {path}")


if __name__ == "__main__":
    main(sys.argv[1:])
