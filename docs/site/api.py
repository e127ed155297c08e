"""Give each public name a page from its docstring, and link the manual's mentions to it.

The table in reference/api.md sorts the names into the groups of the navigation.
"""

import inspect
import re
from pathlib import Path

import yaml
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

import pypsa_chance as pc

INDEX = "reference/api.md"


def on_config(config: MkDocsConfig) -> None:
    table = (Path(config.docs_dir) / INDEX).read_text("utf-8")
    groups = [
        {title: [{name: path(name)} for name in re.findall(r"`(\w+)`", names)]}
        for title, names in re.findall(r"^\| (\w[^|]*) \| (`.*) \|$", table, re.M)
    ]
    (reference,) = [section["Reference"] for section in config.nav if "Reference" in section]
    reference[reference.index(INDEX)] = {"Python": [{"Overview": INDEX}, *groups]}


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for name in pc.__all__:
        files.append(File.generated(config, path(name), content=directive(name)))
    return files


def path(name: str) -> str:
    # `Report` and `report` would be one file where the file system ignores case.
    return f"reference/{'classes' if name[0].isupper() else 'functions'}/{name}.md"


def directive(name: str) -> str:
    value = getattr(pc, name)
    # Only what is meant for users has an example, and only what they build has parameters.
    members = getattr(value, "__all__", None) or [
        member
        for member in dir(value)
        if not member.startswith("_")
        and inspect.isroutine(getattr(value, member))
        and ">>>" in (inspect.getdoc(getattr(value, member)) or "")
    ]
    options = {"members": members, "merge_init_into_class": "Parameters\n" in value.__doc__}
    return f"::: pypsa_chance.{name}\n    options: {yaml.dump(options, default_flow_style=True)}"


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    def link(found: re.Match) -> str:
        prefix, name = found["prefix"], found["name"]
        # A plain word such as `report` may also be a column or a command.
        is_plain = name and name.isalpha() and name.islower()
        if name not in pc.__all__ or (is_plain and not prefix and page.file.src_uri != INDEX):
            return found[0]
        return f"[{found[0]}][pypsa_chance.{name}]"

    skipped = r"^```.*?^```|^#[^\n]*|^<div.*?</div>$|\[[^\]]*\]\("
    mention = r"`(?P<prefix>pc\.)?(?P<name>\w+)(?:\([^`]*\))?`"
    return re.sub(f"{skipped}|{mention}|`[^`]*`", link, markdown, flags=re.S | re.M)


def on_page_content(content: str, **_: object) -> str:
    """Link the entries under See Also, which the handler leaves as running text."""

    def entry(found: re.Match) -> str:
        target = path(found[1]).replace(".md", ".html")
        return f'<a href="../../{target}"><code>{found[1]}</code></a>: {found[2]}<br>'

    return re.sub(
        r'<details class="see-also".*?</details>',
        lambda box: re.sub(r"(\w+) : (.*?)(?=</p>|$)", entry, box[0], flags=re.M),
        content,
        flags=re.S,
    )
