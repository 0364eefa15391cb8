"""Tables as LaTeX, and letters on panels."""

import json
from pathlib import Path

import pytest

import rabiesjax as rj
from rabiesjax.report.page import Chart, Page, Section, Table, Verdict
from rabiesjax.report.plots.style import drawn, finish
from rabiesjax.report.render.latex import latex_tables
from tests.algebra.tools import assert_fits_the_page, needs_latex

SAVED = Path(__file__).parents[1] / "released" / "formats" / "8e4311e"


def fragment_of(rows, verdict=None):
    table = Table("Costs & more", ("Name", "95%", "Meaning"), rows, latex="mine")
    return latex_tables(Page("", "", [], [], [Section("", [table])], verdict=verdict))["mine"]


@needs_latex
@pytest.mark.parametrize(
    ("name", "file"),
    [("fit", "estimates"), ("places-fit", "estimates"), ("sample", "posterior"), ("control", "strategies")],
)
def test_a_result_saves_its_main_table_as_latex(name, file, tmp_path):
    result = rj.load_result(SAVED / f"{name}.json")
    result.save(tmp_path / "out", formats=[])
    fragment = (tmp_path / "out" / f"{file}.tex").read_text(encoding="utf-8")
    assert fragment == rj.to_latex(result)
    assert_fits_the_page(fragment, tmp_path)


def test_the_table_has_the_estimates_under_the_names_that_are_asked_for():
    estimate = json.loads((SAVED / "fit.json").read_text())["estimates"]["beta_d"]
    mantissa, exponent = f"{estimate:.2e}".split("e")
    fragment = rj.to_latex(rj.load_result(SAVED / "fit.json"), math={"beta_d": "b"})
    assert rf"$b$ & ${float(mantissa):g} \times 10^{{{int(exponent)}}}$ & " in fragment


@pytest.mark.parametrize("name", ["simulate", "plan-canine"])
def test_a_result_without_such_a_table_is_refused(name):
    """A plan's report shows the estimates behind it, but they are the fit's to save."""
    with pytest.raises(rj.InputError, match="`fit`, `sample` or `control`"):
        rj.to_latex(rj.load_result(SAVED / f"{name}.json"))


@needs_latex
def test_users_text_stays_text(tmp_path):
    fragment = fragment_of([(r"[x] \input{y}", "-1,200 to open", "50% of $ & #1_a ውሻ " * 5), ("mu_d", 3e-7, "mu_d")])
    assert r"\input" not in fragment and r"$-1{,}200$ to open" in fragment
    assert r"$\mu_{d}$ & $3 \times 10^{-7}$ & \raggedright mu\_d" in fragment
    assert_fits_the_page(fragment, tmp_path)


@needs_latex
def test_a_long_table_keeps_every_row_and_breaks_across_pages(tmp_path):
    fragment = fragment_of([(f"row{'x' * i}", 1.0, "") for i in range(3)] * 30)
    assert fragment.count("rowxx &") == 30
    assert_fits_the_page(fragment, tmp_path)


@pytest.mark.parametrize("level", ["unsound", "caution"])
def test_only_an_unsound_result_has_its_verdict_over_the_table(level):
    assert ("Do not quote." in fragment_of([("a", 1.0, "")], Verdict(level, "Do not quote.", []))) == (
        level == "unsound"
    )


def titles(chart):
    with drawn(chart) as figure:
        return [ax.get_title(loc="left") for ax in figure.axes]


def test_panels_get_letters_but_a_legend_and_a_lone_panel_do_not():
    def draw(panels):
        finish(panels[0], title="dogs")
        panels[1].axis("off")

    assert titles(Chart(None, "", draw, panels=4)) == ["(a) dogs", "", "(b)", "(c)"]
    assert titles(Chart(None, "", draw, panels=2)) == ["dogs", ""]
    assert titles(Chart(None, "", lambda panels: None, panels=28))[-3:] == ["(z)", "(aa)", "(ab)"]
