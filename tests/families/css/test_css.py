import json
import math
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayes_rr as rr
from bayes_rr.api.model import study_of, with_histories

pytestmark = pytest.mark.filterwarnings("ignore::bayes_rr.BayesRRWarning")

EXAMPLES = json.loads(Path(__file__).with_name("examples.json").read_text())
NAMES = ["1a", "1b", "2", "3"]
DAMS = ["LGR", "LGO", "LMO"]
RIVER = [*DAMS, "MCN"]
FISH = {
    "000000": 5000, "100000": 900, "010000": 500, "001000": 300, "000100": 400, "110000": 200, "101000": 100,
    "100100": 150, "011000": 60, "001100": 70, "300000": 1000, "030000": 500, "003000": 200,
    "0000BB": 20, "00010B": 6, "1000BB": 9, "3000BB": 30, "0300AA": 11, "00300B": 4,
}  # fmt: skip


def inputs(example):
    river, barged = example["in_river"], example["barged"]
    values = {"river_return": math.prod(river[3:])}
    for at, dam in enumerate(DAMS):
        values |= {f"S[{dam}]": river[at], f"p[{dam}]": example["p"][at], f"tau[{dam}]": example["tau"][at]}
        values[f"barge_return[{dam}]"] = math.prod(barged[at:])
    return values


def table(counts, **columns):
    return pd.DataFrame({"history": list(counts), "count": list(counts.values()), **columns})


def css(counts, **arguments):
    return rr.CSS(counts if isinstance(counts, pd.DataFrame) else table(counts), RIVER, ["BON", "LGR"], **arguments)


def estimates(model, names=("TC", "SAR_T0", "SAR_C0", "T0", "C0")):
    return model.mle().summary(list(names))["estimate"]


def noted(model, text):
    return any(text in note for note in model.notes)


@pytest.mark.parametrize("name", NAMES)
def test_the_reports_inputs_give_its_measures_and_counts(name):
    example = EXAMPLES[name]
    model = rr.CSS.from_inputs(inputs(example), released=50_000)
    found = model.measures(inputs(example))
    assert found[list(example["measures"])].to_dict() == pytest.approx(example["measures"], rel=1e-8)
    for history, count in example["expected"].items():
        assert 50_000 * model.history_probability(history, inputs(example)) == pytest.approx(count)
    counts = model.data.table.set_index("history")["count"]
    assert counts.sum() == 50_000
    assert counts.to_dict() == pytest.approx(example["expected"], abs=1)
    assert model.data.constructed


@pytest.mark.parametrize("name", NAMES)
def test_maximum_likelihood_recovers_the_examples_from_histories(name):
    example, scale = EXAMPLES[name], 10_000
    counts = {history: round(scale * count) for history, count in example["expected"].items()}
    fix = {"S[LGO]": 0.8, "S[LMO]": 0.8, "p": 0.3} if name == "1a" else None
    found = estimates(rr.CSS(table(counts), DAMS, ["LGR"], fix=fix), example["measures"])
    expected = {
        key: value * (scale if key.split("[")[0] in ("T", "T0", "C0") else 1)
        for key, value in example["measures"].items()
    }
    assert found.to_dict() == pytest.approx(expected, rel=1e-4)


def test_transporting_every_detection_leaves_the_ratio_unidentified():
    row = rr.CSS.from_inputs(inputs(EXAMPLES["1a"]), released=50_000).mle().summary("TC").iloc[0]
    assert np.isnan(row["estimate"])
    assert "not identified" in row["note"]


@pytest.mark.parametrize("name", NAMES[1:])
def test_the_posterior_is_centred_on_the_examples(name):
    fit = rr.CSS.from_inputs(inputs(EXAMPLES[name]), released=50_000).sample(500, chains=2, seed=1)
    for quantity, value in EXAMPLES[name]["measures"].items():
        draws = fit.draws(quantity)
        assert abs(np.median(draws) - value) < 0.35 * draws.std(), quantity


def simulate_fish(rng, n):
    """Fish by fish, with repeat transport and removals. A barge is as good as the river; a bypass is worse."""
    survival, detection, home = [0.8, 0.85, 0.9, 0.7], [0.35, 0.4, 0.3, 0.3], 0.04
    codes = np.full((n, 5), "0")
    alive, in_river, bypassed = np.ones(n, bool), np.ones(n, bool), np.zeros(n, bool)
    for at in range(4):
        alive &= rng.random(n) < survival[at]
        seen = alive & in_river & (rng.random(n) < detection[at])
        fate = rng.choice(list("123"), n, p=[0.45, 0.05, 0.5] if at < 3 else [0.9, 0.1, 0])
        codes[seen, at] = fate[seen]
        alive &= codes[:, at] != "2"
        in_river &= codes[:, at] != "3"
        bypassed |= seen & (at < 3)
    codes[alive & (rng.random(n) < home * np.where(bypassed & in_river, 0.5, 1)), 4] = "A"
    return pd.Series(codes.view("U5").ravel()).value_counts().to_dict()


def test_the_ratio_is_centred_on_one_without_a_transport_effect():
    rng = np.random.default_rng(7)
    models = (rr.CSS(table(simulate_fish(rng, 40_000)), RIVER, ["LGR"]) for _ in range(40))
    found = pd.concat([model.mle().summary("TC") for model in models])
    logs = np.log(found["estimate"])
    assert abs(logs.mean()) < 3 * logs.sem() < 0.05
    assert ((found["lower"] < 1) & (found["upper"] > 1)).sum() >= 35


def test_fish_transported_outside_t0_are_censored_and_counted():
    model = css({**FISH, "130000": 70, "1300BB": 5, "000300": 12})
    assert noted(model, "75 fish transported at LGO after detection at a higher collector dam are not in T0")
    assert noted(model, "their 5 adult return(s) are not used")
    assert noted(model, "12 fish transported at MCN, which is not a collector dam")
    assert estimates(model).equals(estimates(css({**FISH, "120000": 75, "000200": 12})))


def test_another_dam_can_be_a_collector():
    model = css({**FISH, "000300": 100, "0003BB": 3}, collector_sites=RIVER)
    assert model.data_summary().loc["fish", ["adults from C0", "adults from T_MCN"]].tolist() == [20, 3]


def test_sars_are_adults_over_group_sizes():
    model = css(FISH, censoring_sites=[])
    found = estimates(model)
    assert found["SAR_T0"] * found["T0"] == pytest.approx(45, rel=0.01)
    assert found["SAR_C0"] * found["C0"] == pytest.approx(26, rel=0.01)


def test_adults_that_do_not_count_are_noted():
    counts = {**FISH, "3000B0": 7, "0000b0": 2}
    model = css(counts, jacks=False)
    assert noted(model, "11 fish of age class 1")
    assert noted(model, "7 fish seen as adults only below LGR")
    assert noted(model, "2 fish removed as adults below LGR")
    columns = ["adults from C0", "adults from T_LGR", "adults from T_LGO"]
    assert model.data_summary().loc["fish", columns].tolist() == [26, 30, 0]
    assert css(counts, return_to="BON").data_summary().loc["fish", columns].tolist() == [28, 37, 11]


def test_detection_after_transport_needs_a_decision():
    counts = {**FISH, "3001BB": 3}
    with pytest.raises(rr.InputError, match="after transport at LGR"):
        css(counts)
    assert css(counts, barge_release="LMO").data_summary().loc["fish", "adults from T_LGR"] == 33
    assert css(counts, censor_after_transport=True).data_summary().loc["fish", "adults from T_LGR"] == 30


def test_a_site_above_the_first_collector_is_not_part_of_the_sar():
    values = {**inputs(EXAMPLES["2"]), "S[trap]": 0.5, "p[trap]": 0.2}
    found = rr.CSS.from_inputs(values, released=100_000, juvenile_sites=["trap", *DAMS]).measures(values)
    assert found[list(EXAMPLES["2"]["measures"])].to_dict() == pytest.approx(EXAMPLES["2"]["measures"])


@pytest.mark.parametrize(
    ("kept", "message"),
    [
        (lambda history: history[:3] != "000", "no C0 group"),
        (lambda history: history[4:] != "00", "returns only"),
        (lambda history: history != "000000", "never seen again are missing"),
    ],
)
def test_part_of_a_release_is_refused(kept, message):
    part = {history: count for history, count in FISH.items() if kept(history)}
    with pytest.raises(rr.InputError, match=message):
        css(part)
    with pytest.raises(rr.InputError, match="in 2002"):
        css(pd.concat([table(FISH, year=2001), table(part, year=2002)]), by="year")


def test_an_m_array_has_no_c0_group():
    with pytest.raises(rr.InputError, match="no C0 group"):
        rr.CSS(rr.load_study("chinook_2000").data)


def test_a_real_file_of_returned_adults_is_refused(samples):
    with pytest.raises(rr.InputError, match="returns only"):
        rr.CSS(samples / "fpc_fall_chinook_adults_to_2009.csv")


def test_doubtful_data_get_a_caution():
    assert noted(css({**FISH, "3000BB": 5000}), "Over 25% of the fish came back")
    without_controls = {history: count for history, count in FISH.items() if history not in ("0000BB", "00010B")}
    assert noted(css(without_controls), "Fewer than 5 adults returned from the C0 group")
    years = pd.concat([table(FISH, year=2001), table(without_controls, year=2000)])
    assert noted(css(years, by="year", pooling="none"), "from the C0 group in 2000")
    assert not noted(css(years, by="year"), "from the C0 group")
    young = {history: count for history, count in FISH.items() if "B" not in history}
    assert noted(css(pd.concat([table(FISH, year=2001), table(young, year=2002)])), "fish of 2002 may still be at sea")
    assert not noted(css(FISH), "Caution")


def test_without_transport_there_is_only_the_control_sar():
    model = css({history: count for history, count in FISH.items() if "3" not in history})
    assert noted(model, "no T0 group")
    assert {"SAR_C0", "TC"} & set(model.mle().summary().index) == {"SAR_C0"}


def test_each_year_has_its_own_release_size_and_dams():
    later = {history: 3 * count for history, count in FISH.items() if history[2] != "3"}
    both = pd.concat([table(FISH, year=2001), table(later, year=2002)])
    summary = css(both, by="year", pooling="none").mle().summary()
    for year, counts in ((2001, FISH), (2002, later)):
        alone = estimates(css(counts))
        assert summary[summary["year"] == year]["estimate"][alone.index].to_dict() == pytest.approx(
            alone.to_dict(), rel=1e-4
        )
    assert "undefined" in summary[summary["year"] == 2002].loc["R_i[LMO]", "note"]


def test_group_sizes_follow_a_formulas_categories():
    both = pd.concat(
        [
            table(FISH, origin="wild", length=100),
            table(FISH, origin="wild", length=120),
            table(FISH, origin="hatchery", length=110),
        ]
    )
    sizes = css(both, formulas={"p": "site + origin + length"}).mle().summary("released").dropna(subset="origin")
    n = sum(FISH.values())
    assert sizes.set_index("origin")["estimate"].to_dict() == {"wild": 2 * n, "hatchery": n}


def test_pooled_years_are_sampled_saved_and_copied(tmp_path):
    design, values = rr.CSS(None, DAMS, ["LGR"]), inputs(EXAMPLES["2"])
    years = [design.simulate(values, released=20_000 * (1 + i), seed=i).table.assign(year=2001 + i) for i in range(3)]
    model = rr.CSS(pd.concat(years), DAMS, ["LGR"], by="year")
    assert model.measures(values, group=2002)["C0"] == pytest.approx(4800 * 40 / 50)
    fit = pickle.loads(pickle.dumps(model)).sample(200, tune=200, chains=2, seed=1)
    for draws, truth in ((fit.draws("TC"), 1.6857), (fit.draws("T0", 2003), 20_384 * 60 / 50)):
        assert abs(draws.mean() - truth) < 3 * draws.std()
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(rr.load_fit(tmp_path / "fit.nc").summary(), fit.summary())


@given(st.integers(0, 10_000))
def test_simulated_histories_are_read_back_unchanged(seed):
    design = rr.CSS(None, RIVER, ["LGR"], censoring_sites=RIVER)
    values = dict(
        zip(
            names := design.parameters().index[:-1],
            np.random.default_rng(seed).uniform(0.3, 0.6, len(names)),
            strict=True,
        )
    )
    fish = design.simulate(values, released=3000, seed=seed)
    model = with_histories(design, fish)
    assert study_of(model).blueprint.histories.table["history"].tolist() == fish.table["history"].tolist()
    assert np.isfinite(model.loglik(values))


def test_the_catalogue_example_is_the_reports_second():
    model = rr.load_study("css_example")
    expected = rr.CSS.from_inputs(inputs(EXAMPLES["2"]), released=50_000)
    assert model.m_array().equals(expected.m_array())
    assert model.data.constructed
