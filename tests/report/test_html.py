"""The report: what it holds, that users' text stays text, and how a browser shows it."""

import csv
import html
import json
import re
import shlex
import shutil
import subprocess
import sys
import xml.etree.ElementTree as xml
from pathlib import Path

import pytest
from pytest import approx

import rabiesjax as rj
from rabiesjax.cli import main
from rabiesjax.report.page import Chart
from tests.inference import examples

ODD = '=$x^$ <script>alert(1)</script> & "{{ 7*7 }}" $y$'


@pytest.fixture(scope="module")
def ega_folder(ega_result, tmp_path_factory):
    folder = tmp_path_factory.mktemp("ega")
    ega_result.save(folder)
    return folder


@pytest.fixture(scope="module")
def odd_folder(trend_result, tmp_path_factory):
    """A result whose series, file and model have a name full of markup."""
    document = json.loads(trend_result.to_json().replace('"cases"', json.dumps(ODD)))
    document["model"]["title"] = ODD
    document["warnings"].append(ODD)
    folder = tmp_path_factory.mktemp("odd")
    rj.Result(document).save(folder, ["svg", "pdf"])
    return folder


def text_of(folder):
    return html.unescape(re.sub(r"<[^>]*>", "", (folder / "report.html").read_text(encoding="utf-8")))


def test_it_leads_with_findings_and_caveats(ega_result, ega_folder):
    text = text_of(ega_folder)
    cautions = [warning.replace("`", "") for warning in ega_result.page().warnings]
    parts = ["Use with caution", "Each case causes about 1.65 more", *cautions, "1. The data"]
    parts += ["2. Estimates", "3. What the answer", "4. Sensitivity", "5. Stability", "6. The model", "7. To repeat"]
    places = [text.index(part) for part in [*parts, ega_result.data_checksum]]
    assert places == sorted(places)
    assert all(warning.replace("`", "") in text for warning in ega_result.warnings)
    assert str(Path(rj.__file__).parents[1]) not in text


def test_an_undetermined_number_is_no_finding(ega_mle_result, tmp_path):
    ega_mle_result.save(tmp_path, formats=())
    lead = text_of(tmp_path).partition("Findings")[2].partition("Caveats")[0]
    assert "do not show how fast it spreads" in lead
    assert "0.19" not in lead


def test_users_text_stays_text(odd_folder):
    assert "<script" not in (odd_folder / "report.html").read_text(encoding="utf-8")
    assert text_of(odd_folder).count(ODD) > 3
    assert next(csv.DictReader((odd_folder / "fitted.csv").read_text().splitlines()))["series"] == f"'{ODD}"
    assert not [one for one in xml.parse(odd_folder / "fit.svg").iter() if one.tag.endswith("script")]
    assert (odd_folder / "fit.pdf").read_bytes().startswith(b"%PDF")
    assert "<script" not in rj.load_result(odd_folder)._repr_html_()


def test_a_saved_result_is_rendered_again_without_jax(ega_folder, tmp_path):
    arguments = ["report", str(ega_folder), "--out", str(tmp_path)]
    code = f"import sys; from rabiesjax.cli import main; sys.exit(main({arguments!r}) or 'jax' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)
    assert {f.name: f.read_bytes() for f in tmp_path.iterdir()} == {
        f.name: f.read_bytes() for f in ega_folder.iterdir()
    }


def test_the_command_in_the_report_repeats_the_run_in_another_folder(tmp_path, monkeypatch, capsys):
    first, moved = tmp_path / "first", tmp_path / "moved"
    first.mkdir()
    shutil.copy(examples.__file__, first / "own.py")
    problem = examples.trend_problem().replace(model_reference=f"{first / 'own.py'}:trend")
    result = rj.summarize(rj.fit(problem, starts=16, seed=3))
    result.save(first, formats=())
    first.rename(moved)
    monkeypatch.chdir(moved)
    command = shlex.split(re.search(r"rabiesjax (fit .*)", text_of(moved))[1])
    assert main([*command, "--json", "--format", "none"]) == 0
    again = json.loads(capsys.readouterr().out)
    assert again["starts"]["initial"] == result.starts["initial"]
    assert again["estimates"] == approx(result.estimates)
    (moved / "own.py").unlink()
    assert main(command) == 2
    assert "Put own.py in" in capsys.readouterr().err


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    with playwright.sync_playwright() as driver:
        names = ("chromium", "chromium-browser", "google-chrome", driver.chromium.executable_path)
        if not (program := next(filter(None, map(shutil.which, names)), None)):
            pytest.skip("no Chromium was found; install it, or run `playwright install chromium`")
        yield driver.chromium.launch(executable_path=program)


@pytest.mark.parametrize(("folder", "width"), [("ega_folder", 1280), ("ega_folder", 360), ("odd_folder", 360)])
def test_it_opens_offline_in_chromium(browser, request, tmp_path, folder, width):
    folder = request.getfixturevalue(folder)
    address = Path(shutil.copy(folder / "report.html", tmp_path)).as_uri()  # away from the figures' files
    page = browser.new_context(offline=True, viewport={"width": width, "height": 800}).new_page()
    noise, requests = [], []
    for event in ("console", "pageerror", "dialog", "requestfailed"):
        page.on(event, lambda happened: noise.append(happened))
    page.on("request", lambda made: requests.append(made.url))
    page.goto(address)
    assert noise == []
    assert [url for url in requests if not url.startswith("data:")] == [address]
    shown = rj.load_result(folder).page()
    assert page.inner_text("h1") == shown.title
    loaded = page.evaluate("[...document.images].map(image => image.naturalWidth > 0)")
    assert loaded == [True for block in shown.blocks if isinstance(block, Chart)]
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert 1 < len(re.findall(rb"/Type /Page\b", page.pdf(prefer_css_page_size=True))) < 12
