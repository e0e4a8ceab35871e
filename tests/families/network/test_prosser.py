"""The study file in docs/networks.md, from the raw PTAGIS export to a posterior."""

import re
import shutil
from pathlib import Path

import pandas as pd
import pytest

import bayes_rr as rr

PAGE = Path(__file__).parents[3] / "docs" / "networks.md"
EXPORT = "ptagis_cth_prosser_steelhead_2012.csv"


def test_the_documented_study_agrees_with_counts_from_the_raw_file(samples, tmp_path):
    for name in (EXPORT, "prosser_parent_child.csv"):
        shutil.copy(samples / name, tmp_path)
    (tmp_path / "prosser.toml").write_text(re.search(r"```toml\n(.*?)```", PAGE.read_text(), re.S)[1])
    model = rr.load_study(tmp_path / "prosser.toml")
    fit = model.sample(seed=1)

    raw = pd.read_csv(samples / EXPORT)
    in_year = pd.to_datetime(raw["Event Date Time Value"], format="%m/%d/%Y %I:%M:%S %p").between("2011-07", "2012-07")
    seen = raw[in_year & raw["Tag Code"].isin(model.data.table["tag"])].groupby("Event Site Code Value")["Tag Code"]
    shares = seen.nunique() / model.data.n_fish
    assert (len(model.data.audit), fit.warnings) == (725, ())
    for quantity, site in {"lambda[PRO,SAT]": "SAT", "lambda[PRO,TOP]": "TOP", "phi[PRO,ROZ]": "ROZ"}.items():
        assert fit.draws(quantity).mean() == pytest.approx(shares[site], abs=0.01)
    assert f"{len(model.doubled_back)} of {model.data.n_fish} fish doubled back" in repr(fit)
