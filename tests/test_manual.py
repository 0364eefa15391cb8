"""The manual's examples, the notebooks and the calibration scripts, run as a reader would; and its site."""

import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib as mpl
import nbformat
import pytest
from nbclient import NotebookClient
from pytest import approx

import rabiesjax as rj
from rabiesjax.cli import COMMANDS, build_app, main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def commands(page):
    lines = [line for block in blocks(page, "sh") for line in block.splitlines()]
    return [shlex.split(line.partition(" > ")[0], comments=True)[1:] for line in lines if line.startswith("rabiesjax ")]


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    """An empty folder with the files that the examples name."""
    for folder in ("data", "fits"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    (tmp_path / "cases.csv").write_text("year,district,human\n2020,Wete,3\n2021,Wete,4\n2020,Mkoani,1\n2021,Mkoani,0\n")
    monkeypatch.chdir(tmp_path)
    mpl.use("agg")
    return tmp_path


@pytest.mark.manual
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.stem)
def test_python_examples_run(page, checkout, capsys):
    names = {}
    for block in blocks(page, "python"):
        exec(compile(block, str(page), "exec"), names)
    assert not re.search(r"\bnan\b", capsys.readouterr().out)


@pytest.mark.manual
def test_getting_started_leads_from_a_file_to_a_plan(checkout):
    page = ROOT / "docs" / "getting-started.md"
    (checkout / "campaigns.toml").write_text(*blocks(page, "toml"))
    assert [main(command) for command in commands(page)] == [0] * len(commands(page))
    low, high = rj.load_result("rabiesjax-results/example_district").intervals["R0"]
    assert low < 1.3 < high  # the value that the file was made with
    assert rj.load_result("rabiesjax-results/example_district-forecast").probability_free < 0.01
    assert "averts the most" in Path("rabiesjax-results/campaigns-plan/report.html").read_text(encoding="utf-8")


@pytest.mark.manual
@pytest.mark.parametrize(("name", "figures"), [("addis_ababa", 3), ("own_model", 4), ("own_data", 3)])
def test_notebooks_run(name, figures, checkout, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    (folder := checkout / "docs" / "notebooks").mkdir(parents=True)
    notebook = nbformat.read(ROOT / "docs" / "notebooks" / f"{name}.ipynb", 4)
    NotebookClient(notebook, timeout=900).execute(cwd=folder)
    shown = [kind for cell in notebook.cells for output in cell.get("outputs", ()) for kind in output.get("data", ())]
    assert shown.count("image/png") == figures
    assert shown.count("text/html") >= 3


@pytest.mark.manual
def test_calibration_scripts(ega_result):
    loop = runpy.run_path(str(ROOT / "fits" / "optax_loop.py"))
    assert loop["estimates"] == approx(ega_result.estimates, rel=0.01)
    custom = runpy.run_path(str(ROOT / "fits" / "custom_likelihood.py"))
    for name, value in custom["result"].estimates.items():
        assert ega_result.intervals[name][0] < value < ega_result.intervals[name][1]
    network = runpy.run_path(str(ROOT / "fits" / "learn_transmission.py"))
    assert network["learned"][6:-6].tolist() == approx(network["true"][6:-6].tolist(), abs=0.06)


def test_every_command_in_the_manual_is_understood():
    found = [command for page in PAGES for command in commands(page)]
    for command in found:
        build_app().parse_args(command, exit_on_error=False)
    assert {command[0] for command in found} == set(COMMANDS)


def test_every_command_has_help_with_a_valid_example_and_needs_no_jax():
    code = (
        "import sys; from rabiesjax.cli import COMMANDS, main\n"
        "for name in COMMANDS: main([name, '--help'])\n"
        "sys.exit('jax' in sys.modules)"
    )
    text = subprocess.run([sys.executable, "-c", code], check=True, capture_output=True, encoding="utf-8").stdout
    examples = [shlex.split(example) for example in re.findall(r"Example: rabiesjax (.*?)\n\s*\n", text, re.S)]
    assert [example[0] for example in examples] == list(COMMANDS)
    for example in examples:
        build_app().parse_args(example, exit_on_error=False)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_the_api_page_lists_every_public_name():
    text = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert [name for name in rj.__all__ if not re.search(rf"`{name}\b", text)] == []


def test_the_citation_has_this_version():
    assert f"\nversion: {rj.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The HTML of each page of a strict build, by its path in the site."""
    pytest.importorskip("mkdocs")
    folder = tmp_path_factory.mktemp("site")
    subprocess.run([sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", folder], cwd=ROOT, check=True)
    return {page.relative_to(folder).as_posix(): page.read_text(encoding="utf-8") for page in folder.rglob("*.html")}


@pytest.mark.manual
def test_the_site_has_a_reference_for_every_public_name(site):
    reference = "".join(text for path, text in site.items() if path.startswith("reference/"))
    headings = set(re.findall(r"<h2[^>]*>\s*(?:<span[^>]*>)?\s*rj\.([\w.]+)", reference))
    assert headings >= {*rj.__all__, "plots.fit", "plots.flow_diagram"}


@pytest.mark.manual
def test_the_site_shows_every_equation_as_mathml(site):
    displayed = (ROOT / "docs" / "methods.md").read_text(encoding="utf-8").count("$$") // 2
    assert site["methods.html"].count('display="block"') == displayed
    assert "$" not in site["methods.html"]
    for text in site.values():
        # A LaTeX command that the converter does not know is left as it was written.
        assert [formula for formula in re.findall(r"<math.*?</math>", text, re.S) if "\\" in formula] == []


@pytest.mark.manual
def test_the_site_loads_nothing_from_the_internet(site):
    remote = re.compile(r"""<(?:script|link|img|iframe)\b[^>]*\b(?:src|href)=["'](?:https?:)?//[^>]*>""")
    assert [tag for text in site.values() for tag in remote.findall(text)] == []
