"""The study files in docs/detections.md run from the real exports to a posterior."""

import re
from pathlib import Path

import pytest

from bayes_rr import load_study

PAGE = Path(__file__).parents[2] / "docs" / "detections.md"


@pytest.fixture
def study(samples, tmp_path):
    def load(word):
        (text,) = [block for block in re.findall(r"```toml\n(.*?)```", PAGE.read_text(), re.S) if word in block]
        text = re.sub(r'"(\w+\.(?:csv|txt))"', lambda name: f'"{(samples / name[1]).as_posix()}"', text)
        (tmp_path / "study.toml").write_text(text)
        return load_study(tmp_path / "study.toml")

    return load


@pytest.mark.filterwarnings("ignore::bayes_rr.errors.BayesRRWarning")  # short chains
def test_the_potlatch_interval_holds_the_raw_share(study):
    raw_share = 5 / 3_136  # seen as adults at Lower Granite, of all released
    row = study("potlatch").sample(seed=1, draws=300, chains=2).summary().loc["SAR_release"]
    assert row["lower"] < raw_share < row["upper"]


@pytest.mark.filterwarnings("ignore::bayes_rr.errors.BayesRRWarning")
def test_lemhi_survival_to_lower_granite_agrees_with_the_closed_form_estimate(study):
    model = study("lemhi")
    histories = model.data.table["history"]
    at_granite, later = histories.str[2], histories.str[3:].str.strip("0") != ""
    released_again = at_granite == "1"
    alive = (at_granite != "0").sum() + (later & (at_granite == "0")).sum() / later[released_again].mean()
    row = model.sample(seed=1, draws=300, chains=2).summary().loc["S_cum[LGR]"]
    assert abs(row["estimate"] - alive / len(histories)) < row["sd"]
