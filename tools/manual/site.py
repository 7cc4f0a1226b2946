"""MkDocs hooks. They let pages be written for the repository, and still build as a site."""

import os
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel

_PARTS = {
    "how-to": "How-to",
    "reference": "Reference",
    "explanation": "Explanation",
    "reports": "Reports",
}
_FENCE_OR_LINK = re.compile(r"^```.*?^```|\]\((?!\w+:)([^)#\s]+)", re.DOTALL | re.MULTILINE)


def on_config(config: MkDocsConfig) -> None:
    """Finds the menu's pages by folder, so that a new page needs no entry."""
    docs = Path(config.docs_dir)

    def pages(folder: str) -> list[str]:
        return sorted(str(page.relative_to(docs)) for page in (docs / folder).glob("*.md"))

    config.nav = [*pages("."), *({title: pages(folder)} for folder, title in _PARTS.items())]


def on_files(files: Files, config: MkDocsConfig) -> None:
    """Adds each file outside docs/ that a page links to, such as an example, as a page."""
    docs = Path(config.docs_dir)
    waiting = [(page, docs / page.src_uri) for page in files.documentation_pages()]

    def place_in_site(path: Path) -> str:
        if path.is_relative_to(docs):
            return str(path.relative_to(docs))
        name = path.relative_to(docs.parent)
        place = f"repository/{name}" + ".md" * (path.suffix != ".md")
        if files.get_file_from_path(place) is None:
            text = path.read_text("utf-8")
            if path.suffix != ".md":
                text = f"# `{name}`\n\n````text\n{text}````\n"
            page = File.generated(config, place, content=text, inclusion=InclusionLevel.NOT_IN_NAV)
            files.append(page)
            waiting.append((page, path))
        return place

    def relink(match: re.Match[str]) -> str:
        """A broken link stays as it is, for MkDocs to report."""
        if match[1] is None or not (target := (original.parent / match[1]).resolve()).is_file():
            return match[0]
        return "](" + os.path.relpath(place_in_site(target), Path(page.src_uri).parent)

    while waiting:
        page, original = waiting.pop()
        if original.suffix == ".md":
            page.content_string = _FENCE_OR_LINK.sub(relink, page.content_string)
