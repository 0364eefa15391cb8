"""MkDocs hooks that make a site of the manual, whose pages are written to be read in the repository too.

They bring in the files that lie outside docs/, make the reference from the docstrings, and turn LaTeX into MathML.
"""

import html
import inspect
import posixpath
import re
from collections.abc import Callable
from pathlib import Path

import latex2mathml.converter
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page
from pymdownx.slugs import slugify

import rabiesjax as rj

ROOT = Path(__file__).parents[2]

OUTSIDE_DOCS = {
    "README.md": "index.md",
    "CONTRIBUTING.md": "contributing.md",
    "CHANGELOG.md": "changelog.md",
    "CITATION.cff": "citation.md",
    "data/README.md": "bundled-counts.md",
    **{f"fits/{script.name}": f"fits/{script.stem}.md" for script in sorted(ROOT.glob("fits/*.py"))},
}
"""The page of the site for each path in the repository. A link to any other file outside docs/ fails the build."""

LANGUAGES = {".py": "python", ".cff": "yaml"}
PLOTS_PAGE = "reference/plots.md"

_LOCAL_LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+")  # The path in [text](path#anchor), unless it is an address.
_MATH = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.S)


def on_config(config: MkDocsConfig) -> None:
    """Name anchors as GitHub does, so that one link serves in both, and list the pages of the reference."""
    config.mdx_configs["toc"]["slugify"] = slugify(case="lower")
    reference = next(section["Reference"] for section in config.nav if "Reference" in section)
    reference += [{area: reference_page(area)} for area in names_by_area()]
    reference.append({"Plots": PLOTS_PAGE})


def on_files(files: Files, config: MkDocsConfig) -> None:
    """Add the pages that have no file in docs/."""
    pages = {page: as_markdown(path) for path, page in OUTSIDE_DOCS.items()}
    for area, names in names_by_area().items():
        entries = [entry(name, getattr(rj, name)) for name in names if name != "plots"]
        pages[reference_page(area)] = "\n\n".join([f"# Reference: {area}", *entries])
    pages[PLOTS_PAGE] = plots_reference()
    for page, content in pages.items():
        files.append(File.generated(config, page, content=content))


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """Turn links between files of the repository into links between pages of the site."""
    if page.file.src_uri == "api.md":
        markdown = with_names_linked(markdown)
    paths_by_page = {page: path for path, page in OUTSIDE_DOCS.items()}
    source = paths_by_page.get(page.file.src_uri, f"docs/{page.file.src_uri}")

    def in_site(link: re.Match[str]) -> str:
        path = posixpath.normpath(posixpath.join(posixpath.dirname(source), link[0]))
        target = OUTSIDE_DOCS.get(path, posixpath.relpath(path, "docs"))
        return posixpath.relpath(target, posixpath.dirname(page.file.src_uri) or ".")

    return _LOCAL_LINK.sub(in_site, markdown)


def on_page_content(content: str, **_: object) -> str:
    """Turn the LaTeX that Arithmatex has marked into MathML, which browsers show without a script."""

    def as_mathml(marked: re.Match[str]) -> str:
        tag, latex = marked[1], html.unescape(marked[2]).strip()
        mathml = latex2mathml.converter.convert(latex, display="inline" if tag == "span" else "block")
        # The converter sets these as variables, with no space around them, so that "log p" would read "logp".
        mathml = re.sub(r"<mi>(log|exp)</mi>", r'<mo lspace="0.15em" rspace="0.15em">\1</mo>', mathml)
        mathml = mathml.replace("<mi>&#x0007E;</mi>", "<mo>&#x0223C;</mo>")  # The tilde of "is distributed as".
        return mathml if tag == "span" else f'<div class="equation">{mathml}</div>'

    return _MATH.sub(as_mathml, content)


def as_markdown(path: str) -> str:
    """The text of a Markdown file, or a page that shows a file of another kind."""
    file = ROOT / path
    text = file.read_text(encoding="utf-8")
    if file.suffix == ".md":
        return text
    return f"# `{path}`\n\n```{LANGUAGES[file.suffix]}\n{text}```\n"


def names_by_area() -> dict[str, list[str]]:
    """The public names, grouped as in the table of api.md. A row with no area belongs to the one above."""
    rows = [line for line in as_markdown("docs/api.md").splitlines() if line.startswith("| ")]
    areas: dict[str, list[str]] = {}
    names: list[str] = []
    for row in rows[1:]:
        area, listed = (cell.strip() for cell in row.split("|")[1:3])
        if area:
            names = areas.setdefault(re.sub(r"\[(.*)\]\(.*\)", r"\1", area), [])
        names += re.findall(r"`(\w+)`", listed)
    return areas


def reference_page(area: str) -> str:
    return f"reference/{area.lower().replace(' ', '-')}.md"


def defined_at(member: Callable[..., object]) -> str:
    """The dotted path of the code that has the docstring. `rj.fit` is `rabiesjax.inference.optimize.multistart.fit`."""
    if inspect.ismodule(member):
        return member.__name__
    return f"{member.__module__}.{member.__name__}"


def entry(name: str, member: Callable[..., object]) -> str:
    """The instruction for mkdocstrings to show one public name."""
    options = [f"heading: rj.{name}", f"toc_label: {name}"]
    if inspect.ismodule(member):
        options.append("members: false")
    return "\n      ".join([f"::: {defined_at(member)}\n    options:", *options])


def plots_reference() -> str:
    """The module `rj.plots`, and each function that it offers. It also holds a few that it only imports."""
    entries = ["# Reference: Plots", entry("plots", rj.plots)]
    for name, function in sorted(inspect.getmembers(rj.plots, inspect.isfunction)):
        if function.__code__.co_filename == rj.plots.__file__ and not name.startswith("_"):
            entries.append(entry(f"plots.{name}", function))
    return "\n\n".join(entries)


def with_names_linked(markdown: str) -> str:
    """Link each public name to its entry in the reference, which the repository does not have."""

    def linked(code: re.Match[str]) -> str:
        if code[1] not in rj.__all__:
            return code[0]
        return f"[{code[0]}][{defined_at(getattr(rj, code[1]))}]"

    return re.sub(r"(?<!\[)`(\w+)`", linked, markdown)
