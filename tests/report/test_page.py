import base64
import html
import re
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from defusedxml import ElementTree
from hypothesis import given
from hypothesis import strategies as st

import bayes_rr as rr
from bayes_rr.api.result import estimates_of
from bayes_rr.report import page as page_module
from bayes_rr.report.estimates import in_figures
from bayes_rr.report.findings import findings

pytestmark = pytest.mark.filterwarnings("ignore::bayes_rr.BayesRRWarning")


@pytest.fixture
def page(tmp_path):
    def write(fit, **options):
        fit.report(tmp_path / "report.html", **options)
        return (tmp_path / "report.html").read_text(encoding="utf-8")

    return write


def images(text):
    return [base64.b64decode(found).decode() for found in re.findall(r'src="data:image/svg\+xml;base64,([^"]*)"', text)]


@pytest.mark.parametrize("name", ["chinook", "radio_mle", "css_mle", "network_mle", "years"])
def test_every_family_gets_a_whole_self_contained_page(fits, page, name):
    text = page(fits(name))
    assert "could not be made" not in text
    sections = ["results", "warnings", "schematic", "plots", "checks", "data", "priors", "rerun"]
    assert re.findall(r'<h2 id="(\w+)"', text) == sections
    assert all(link.startswith(("#", "data:")) for link in re.findall(r'(?:src|href)="([^"]*)"', text))
    assert len(images(text)) >= 3
    assert all(ElementTree.fromstring(svg).tag.endswith("svg") for svg in images(text))
    assert f"{fits(name).model.data.n_fish:,} fish" in text


def test_the_findings_give_the_summarys_numbers_and_the_chance_that_transport_helps(fits):
    fit = fits("chinook")
    sar, said = 100 * fit.summary("SAR").iloc[0, :4], " ".join(findings(estimates_of(fit)))
    assert f"is {sar['estimate']:.2f}% (95% interval {sar['lower']:.2f}% to {sar['upper']:.2f}%)" in said
    assert "transport from LGR helps is over 99%" in said
    assert f"barge release, is {np.median(fit.draws('D_sys')):.2f} (" in said


def test_a_skewed_ratio_is_given_with_its_median():
    values = {"S": 0.8, "p": 0.3, "tau": 0.5, "river_return": 0.01, "barge_return": 0.02}
    fit = rr.CSS.from_inputs(values, released=2000).sample(200, tune=200, chains=2, seed=1)
    draws, said = fit.draws("TC"), " ".join(findings(estimates_of(fit)))
    assert draws.mean() > 1.1 * np.median(draws)
    assert fit.summary("TC")["median"].item() == np.median(draws)
    assert f"the ratio of the two, is {np.median(draws):.2f} (" in said
    assert f"that transport helps is {(draws > 1).mean():.0%}" in said


def test_chains_and_networks_say_how_many_fish_got_how_far(fits):
    (chain,), (network,) = findings(estimates_of(fits("years"))), findings(estimates_of(fits("network_mle")))
    assert chain.startswith(f"Survival from release to B is {fits('years').draws('S_cum[B]').mean():.1%}")
    assert network.startswith("The share of fish from the release that reach D and are detected there is")


def test_maximum_likelihood_findings_state_no_probability(fits):
    said = " ".join(findings(estimates_of(fits("css_mle"))))
    assert "evidence that transport helps" in said
    assert "probability" not in said


def test_what_rests_on_the_prior_gets_no_number(page):
    values = {"S": 0.8, "p": 0.3, "tau": 1, "river_return": 0.02, "barge_return": 0.02}
    fit = rr.CSS.from_inputs(values, released=50_000).sample(200, tune=200, chains=2, seed=1)
    (sentence,) = (text for text in findings(estimates_of(fit)) if text.startswith("T/C,"))
    assert "not identified" in sentence
    assert not re.search(r"\d", sentence)
    row = re.search(r"<code>TC</code>(.*?)</tr>", page(fit, plots=[], checks=False), re.DOTALL)[1]
    assert re.sub("<[^>]*>", "", row).strip() == fit.summary("TC")["note"].iloc[0]


def test_failed_checks_and_warnings_are_announced_first(fits, page):
    fit = fits("chinook")
    text = page(fit, plots=[], checks=fit.check(checks=["test2"]))
    assert "This fit has" in text.partition('<h2 id="results"')[0]
    assert "test2 (fail)" in text
    assert all(warning in html.unescape(text) for warning in fit.warnings)


def test_users_text_stays_text(fits, page):
    table = fits("odd_names").model.data.table
    data = pd.concat([table.assign(**{"<i>": name}) for name in ("<script>alert(1)</script>", "{{ 7 * 7 }}")])
    text = page(fits("odd_names").model.replace(data=data, by="<i>", pooling="none").mle())
    assert "could not be made" not in text
    assert not re.search("<(b|i|script)>", text + "".join(images(text)))
    assert {"&lt;b&gt;x", "&lt;script&gt;", "{{ 7 * 7 }}"} <= set(
        re.findall(r"&lt;b&gt;x|&lt;script&gt;|{{.*?}}", text)
    )


def test_a_part_that_fails_is_explained_and_the_rest_is_written(fits, page, monkeypatch):
    monkeypatch.setattr(page_module.plotting, "plot", lambda *arguments, **options: 1 / 0)
    text = html.unescape(page(fits("css_mle")))
    assert "The plot 'survival' could not be made. ZeroDivisionError" in text
    assert "evidence that transport helps" in text


def test_bad_options_are_refused(fits, page):
    with pytest.raises(rr.InputError, match="Did you mean 'survival'"):
        page(fits("css_mle"), plots=["survivl"])
    with pytest.raises(rr.InputError, match=r"result of fit\.check"):
        page(fits("css_mle"), checks="all")


@pytest.mark.parametrize("name", ["chinook", "radio_mle", "network_mle", "tight_prior"])
def test_the_code_on_the_page_repeats_the_fit(fits, page, name):
    fit = fits(name)
    namespace = {"data": fit.model.data}
    exec(html.unescape(re.search("<pre>(.*)</pre>", page(fit, plots=[], checks=False), re.DOTALL)[1]), namespace)
    pd.testing.assert_frame_equal(namespace["fit"].summary(), fit.summary())


@given(st.floats(1e-4, 1e5), st.floats(1e-3, 0.9), st.sampled_from(["probability", "ratio", "real"]))
def test_rounding_moves_a_figure_by_little_of_its_interval(value, spread, scale):
    numbers = {"estimate": value, "lower": value * (1 - spread), "upper": value * (1 + spread)}
    texts = " to ".join(in_figures(SimpleNamespace(**numbers, scale=scale, standing="estimated"))).split(" to ")
    shown = [float(text.replace(",", "").replace("%", "e-2")) for text in texts]
    assert shown == pytest.approx(list(numbers.values()), abs=0.11 * value * spread)
