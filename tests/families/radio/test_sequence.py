import pandas as pd
import pytest

import bayes_rr as rr
from tests.families.radio.enumeration import VARIANTS

pytestmark = pytest.mark.filterwarnings("ignore::bayes_rr.BayesRRWarning")


@pytest.fixture(scope="module")
def raw():
    """Invented fish, with visits, fallback and removal."""
    counts = {
        "R D1B D1T D2B D2T T2": 30,
        "R D1B D1T T1 D2B D2T T2": 8,
        "R D1B D1T D1B D1T D2B D2T T2": 6,
        "R D1B D1T D2T T1": 4,
        "R D1T D2B D2T": 7,
        "R D1B D2B T2": 5,
        "R D1B D1T D2B D2C": 5,
        "R D1B D1T T1": 12,
        "R D1B": 6,
        "R T0": 3,
        "R": 4,
    }
    return pd.DataFrame(counts.items(), columns=["history", "count"])


def test_one_set_of_raw_histories_feeds_every_variant(raw):
    table = rr.radio_sequence(raw, method="mle").droplevel("dams")
    assert table.index.tolist() == VARIANTS
    sharing = [group.index.tolist() for _, group in table.groupby("data_set") if len(group) > 1]
    assert sharing == [["3a", "3b"], ["5a", "5b", "5c"]]
    assert table["delta_aic"].dropna().index.tolist() == ["3a", "3b", "5a", "5b", "5c"]
    assert table.at["5a", "n_simplified"] == 6 + 4 + 5
    assert "5 fish were removed at traps" in table.at["5a", "note"]
    assert "removed" not in table.at["6", "note"]
    alone = rr.RadioTag(raw, "2", simplify=True).mle()
    assert table.at["2", "loglik"] == pytest.approx(alone.loglik)
    assert table.loc["2", ["mu_R", "mu_R_sd", "mu_R_lower", "mu_R_upper"]].tolist() == pytest.approx(
        alone.summary("mu_R").iloc[0][["estimate", "sd", "lower", "upper"]].tolist()
    )


def test_posterior_rows_are_those_of_single_fits_and_carry_their_warnings(raw):
    sampling = {"draws": 50, "chains": 2, "seed": 3, "cores": 1}
    with pytest.warns(rr.BayesRRWarning, match="Read the `note`"):
        table = rr.radio_sequence(raw, variants=[4], dams=[2, 1], level=0.8, **sampling)
    alone = rr.RadioTag(raw, 4, dams=1, simplify=True).sample(**sampling).summary("S_sys", level=0.8).iloc[0]
    assert table.loc[("4", 1), ["S_sys", "S_sys_lower"]].tolist() == alone[["estimate", "lower"]].tolist()
    assert "effective draws" in table.at[("4", 2), "note"]


def test_bad_requests(raw):
    with pytest.raises(rr.InputError, match=r"Model 0: .*'f'"):
        rr.radio_sequence(raw, fix={"f": 0.1})
    with pytest.raises(rr.InputError, match="fitted as they are"):
        rr.radio_sequence([rr.load_study("radio_0")], dams=4)
    with pytest.raises(rr.InputError, match="radio-tag models only"):
        rr.radio_sequence([rr.load_study("radio_0"), rr.CJS(None, ["a", "b"])])
    with pytest.raises(rr.InputError, match="empty"):
        rr.radio_sequence(raw, variants=[])
