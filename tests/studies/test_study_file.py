import pytest

import bayes_rr as rr
from bayes_rr.api.model import study_of

HISTORIES = "history,count,year\n101AA,5,2001\n300BB,4,2001\n10000,60,2001\n110B0,6,2002\n30000,70,2002\n000AA,2,2002\n"
STUDY = """model = "lifecycle"
by = "year"
equate = [["S[LGO]", "S[BON]"]]
covariates = "flow.csv"
[data]
path = "histories.csv"
[design]
juvenile_sites = ["LGR", "LGO", "BON"]
adult_sites = ["BON", "LGR"]
ages = 2
transport_effect_to = "LGR"
barge_survival = { distribution = "Beta", alpha = 98, beta = 2 }
[formulas]
p = "flow"
[priors]
R = { distribution = "LogNormal", mu = 0, sigma = 0.5 }
[fix]
"S[LGR]" = 0.9
"""


def write(folder, text=STUDY, encoding="utf-8"):
    (folder / "histories.csv").write_text(HISTORIES)
    (folder / "flow.csv").write_text("year;flow\n2001;50,5\n2002;80,25\n")
    (folder / "study.toml").write_bytes(text.encode(encoding))
    return folder / "study.toml"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_keys_become_arguments_however_the_file_was_saved(tmp_path, encoding):
    model = rr.load_study(write(tmp_path, "# Café\r\n" + STUDY.replace("\n", "\r\n"), encoding))
    priors = model.parameters()["prior"]
    assert priors[["S[LGR]", "S[BON]"]].tolist() == ["fixed at 0.9", "equal to S[LGO]"]
    assert priors["p[LGO]"].startswith("formula: flow;")
    assert priors["R[LGR,2]"] == "LogNormal(mu=0, sigma=0.5) in the typical group"
    assert set(model.design_table("p")["flow"]) == {50.5, 80.25}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("by =", "poling = 'none'\nby =", "Did you mean 'pooling'"),
        ("ages =", "age =", "Did you mean 'ages'"),
        ("ages = 2", "pooling = 'none'", "top of the file"),
        ('"lifecycle"', '"life-cycle"', "Did you mean 'lifecycle'"),
        ('model = "lifecycle"', "", "names no model"),
        ("by =", "format_version = 2\nby =", "Upgrade"),
        ("path =", "file =", "needs the key path"),
        ("histories.csv", "missing.csv", "missing.csv"),
        ('"S[LGR]" =', "S[LGR] =", "line 18"),
        ("ages = 2", 'ages = "two"', "whole number"),
    ],
)
def test_faults_name_the_file_and_the_fix(tmp_path, old, new, message):
    with pytest.raises(rr.InputError, match=message) as caught:
        rr.load_study(write(tmp_path, STUDY.replace(old, new)))
    assert "study.toml" in str(caught.value)


def test_an_unknown_study_suggests_the_nearest():
    with pytest.raises(rr.InputError, match="Did you mean 'chinook_2000'"):
        rr.load_study("chinook2000")


@pytest.mark.parametrize("name", rr.list_studies().index)
def test_every_catalogue_study_loads_and_credits_its_source(name):
    assert study_of(rr.load_study(name)).about.source
