"""Tables in notebooks, pandas, and plot functions on a user's own axes."""

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.figure import Figure
from pytest import approx

import rabiesjax as rj
from tests.inference.examples import COUNTS, trend


def decay(t, y, p):
    return {"loss": rj.Flow("x", None, p.rate * y.x)}


PATCHES = rj.Model(decay, {"x": np.array([1.0, 2.0])}, {"rate": rj.Parameter(0.5, "<b>", "$5 & more")})


def test_a_model_is_a_table_in_which_text_stays_text():
    frame = PATCHES.to_pandas()
    assert frame["value"].to_dict() == {"x[0]": 1, "x[1]": 2, "rate": 0.5}
    assert frame.loc["rate", "unit"] == "<b>"
    assert "<td>&lt;b&gt;</td><td>$5 &amp; more</td>" in PATCHES._repr_html_()
    assert "A batch of 3" in PATCHES.replace(rate=[1, 2, 3])._repr_html_()


def test_a_batch_of_runs_is_one_long_table():
    run = rj.simulate(PATCHES.replace(rate=[1.0, 2.0, 3.0]), np.arange(30) / 10)
    frame = run.to_pandas()
    assert frame.shape == (90, 2)
    assert frame.loc[(2, 1.0), "x[1]"] == approx(2 * np.exp(-3))
    assert "50 more rows" in run._repr_html_()
    assert len(rj.plots.trajectory(run, ax=Figure().add_subplot()).lines) == 6


def test_each_step_of_a_fit_is_a_table(trend_fit, trend_result):
    profiles = rj.profile(trend_fit)
    assert trend_fit.to_pandas()["estimate"].to_dict() == trend_fit.estimates
    assert "may not determine" in trend_fit._repr_html_()
    assert trend_fit.problem.to_pandas().index.tolist() == list(trend_fit.estimates)
    for frame in (profiles.to_pandas(), trend_result.to_pandas().set_index("name")):
        for name in trend_fit.estimates:
            assert frame.loc[name, ["low", "high"]].tolist() == approx(profiles.intervals[name])
    assert trend_result.to_pandas("fitted")["observed"].tolist() == list(COUNTS)
    for shown in (trend_fit.problem, trend_fit.problem.data, profiles, trend_result, trend):
        assert "<table" in shown._repr_html_()
    with pytest.raises(rj.InputError, match="fitted"):
        trend_result.to_pandas("fited")


def test_a_result_as_text_has_no_colour_codes(trend_result, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    assert str(trend_result).startswith("Fit: ")


def test_analyses_are_tables():
    model = rj.models.ega
    assert rj.equilibria(model).to_pandas()["stable"].tolist() == [False, True]
    assert "1.63549" in rj.analyze(model)._repr_html_()
    assert np.abs(np.linalg.eigvals(rj.next_generation(model).to_pandas())).max() == approx(1.63549, rel=1e-5)
    frame = rj.sweep(model, {"beta_d": [1.29e-5, 2.58e-5], "beta_h": [1, 2, 3]}).to_pandas()
    assert frame.loc[(2.58e-5, 1), "reproduction_number"] == approx(2 * 1.63549, rel=1e-5)
    assert rj.sobol(model, ranges=["beta_h", "beta_d"], samples=64).to_pandas().loc["beta_h", "total"] == approx(0)


@pytest.mark.parametrize("name", ["fit", "outlook", "residuals", "profile", "starts", "elasticities", "eigenvalues"])
def test_plots_use_the_given_axes_and_leave_the_settings(ega_result, name):
    ax, before = Figure().add_subplot(), dict(dict.items(mpl.rcParams))
    assert getattr(rj.plots, name)(ega_result, ax) is ax
    assert ax.has_data()
    assert ax.get_xlabel()
    assert dict(dict.items(mpl.rcParams)) == before


def test_plots_take_a_fit_and_name_the_result_that_they_need(trend_fit, trend_result):
    assert list(rj.plots.fit(trend_fit, ax=Figure().add_subplot()).lines[1].get_ydata()) == list(COUNTS)
    with pytest.raises(rj.InputError, match="`plan`, not 'fit'"):
        rj.plots.frontier(trend_result)
