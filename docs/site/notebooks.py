"""Run the example notebooks, and make a page of each with its outputs.

A run is kept in build/notebooks until the notebook or the package changes.
"""

import base64
import hashlib
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

import nbformat
from jupyter_client import AsyncKernelManager
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from nbclient import NotebookClient

ROOT = Path(__file__).parents[2]


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for source in [file for file in files if file.src_uri.endswith(".ipynb")]:
        page = source.src_uri.replace(".ipynb", ".md")
        images: dict[str, bytes] = {}
        text = "\n\n".join(blocks(executed(Path(source.abs_src_path)), source.name, images))
        title, _, rest = text.partition("\n")
        download = f"[Download this page as a notebook]({source.name}.ipynb)"
        files.append(File.generated(config, page, content=f"{title}\n\n{download}\n{rest}"))
        for name, image in images.items():
            beside = Path(page).with_name(name).as_posix()
            files.append(File.generated(config, beside, content=image))
    return files


def executed(path: Path) -> nbformat.NotebookNode:
    inputs = [path, *sorted((ROOT / "pypsa_chance").rglob("*.py"))]
    digest = hashlib.sha256(b"".join(file.read_bytes() for file in inputs)).hexdigest()
    kept = ROOT / "build" / "notebooks" / path.name
    if kept.exists() and (notebook := nbformat.read(kept, 4)).metadata.get("digest") == digest:
        return notebook
    notebook = nbformat.read(path, 4)
    # Any backend but the kernel's own would keep the plots off the page.
    environment = {key: value for key, value in os.environ.items() if key != "MPLBACKEND"}
    with tempfile.TemporaryDirectory() as folder:
        client = NotebookClient(notebook, timeout=900, coalesce_streams=True)
        # The kernel is reached through files, so that the build opens no port.
        client.km = AsyncKernelManager(
            kernel_name="python3", transport="ipc", ip=f"{folder}/kernel"
        )
        client.execute(cwd=folder, env=environment)
    notebook.metadata["digest"] = digest
    kept.parent.mkdir(parents=True, exist_ok=True)
    nbformat.write(notebook, kept)
    return notebook


def blocks(notebook: nbformat.NotebookNode, name: str, images: dict[str, bytes]) -> Iterator[str]:
    """The page's Markdown, cell by cell. The plots that it refers to are added to `images`."""
    for cell in notebook.cells:
        if cell.cell_type != "code":
            yield cell.source
            continue
        yield f"```python\n{cell.source}\n```"
        for output in cell.outputs:
            data = output.get("data", {"text/plain": output.get("text", "")})
            if "image/png" in data:
                image = f"{name}-{len(images) + 1}.png"
                images[image] = base64.b64decode(data["image/png"])
                yield f"![The plot that the code above draws]({image})"
            elif "text/html" in data:
                yield f'<div class="output">{data["text/html"]}</div>'
            elif output.get("name") != "stderr":  # That has logs and progress bars.
                yield f"```{{.text .output .no-copy}}\n{data['text/plain'].rstrip()}\n```"
