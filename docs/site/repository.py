"""Put the README, and the other files of the repository that the manual links to, on the site."""

import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parents[2]
# Each gets a page that shows its files, which match these patterns.
SHOWN = {
    "networks/decc": ["README.md", "*.csv"],
    "examples/snakemake": ["Snakefile", "config.yaml", "scripts/*.py"],
}
PAGES = {"README.md": "index.md", "networks/decc/README.md": "networks/decc.md"}
PAGES |= {folder: f"{folder}.md" for folder in SHOWN}


def on_files(files: Files, config: MkDocsConfig) -> Files:
    files.append(File.generated(config, "index.md", abs_src_path=str(ROOT / "README.md")))
    for folder in SHOWN:
        page = File.generated(config, PAGES[folder], content=listing(folder))
        page.inclusion = InclusionLevel.NOT_IN_NAV
        files.append(page)
    return files


def listing(folder: str) -> str:
    parts = [f"# {folder}"]
    for pattern in SHOWN[folder]:
        for path in sorted((ROOT / folder).glob(pattern)):
            text = path.read_text("utf-8")
            if path.suffix == ".md":
                parts.append(text.partition("\n")[2])
            else:
                name = path.relative_to(ROOT / folder).as_posix()
                parts.append(f"## {name}\n\n```{path.suffix[1:] or 'python'}\n{text}```")
    return "\n\n".join(parts)


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """Turn links that work in the repository into links that work on the site."""
    on_site = posixpath.dirname(page.file.src_uri)
    in_repository = "" if page.file.src_uri == "index.md" else f"docs/{on_site}"

    def relink(found: re.Match) -> str:
        target = posixpath.normpath(posixpath.join(in_repository, found[1]))
        target = PAGES.get(target, target.removeprefix("docs/"))
        if target != page.file.src_uri.replace(".md", ".ipynb"):  # a notebook's own download
            target = target.replace(".ipynb", ".md")
        return "](" + posixpath.relpath(target, on_site or ".")

    return re.sub(r"\]\((?!\w+:)([^)#\s]+)", relink, markdown)
