"""Fail the build if a page would load anything from another host."""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError

LOADS = re.compile(
    r"""(?:<(?!a\s)\w+\s[^<>]*\b(?:src|srcset|href)=|url\(|@import\s+)"""
    r"""["']?((?:https?:)?//[^"')\s]+)"""
)


def on_post_build(config: MkDocsConfig) -> None:
    for path in Path(config.site_dir).rglob("*"):
        if path.suffix in (".html", ".css") and (found := LOADS.search(path.read_text("utf-8"))):
            raise PluginError(f"{path} loads {found[1]}, but the site must work offline.")
