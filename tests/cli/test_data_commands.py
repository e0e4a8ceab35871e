import json

import pandas as pd
import pytest
from click.testing import CliRunner

from bayes_rr import read_histories
from bayes_rr.cli import main
from tests.data.examples import BRANCH, PTAGIS, SITE_FILE, histories

CONVERT = "histories export.csv --antennas sites.txt --juvenile-sites LGR,LGO,BON --adult-sites BON,LGR"


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "export.csv").write_text(PTAGIS, encoding="utf-16")
    (tmp_path / "sites.txt").write_text(SITE_FILE)
    (tmp_path / "gates.csv").write_text(BRANCH.replace(",a,", ",=1+1,"))
    return lambda line: CliRunner().invoke(main, line.split())


def test_inspect(run):
    found = json.loads(run("inspect export.csv --json").output)
    assert [found[key] for key in ("format", "encoding", "rows", "tags")] == ["ptagis", "utf-16-le", 8, 3]
    assert "format:   ptagis\n" in run("inspect export.csv").output


def test_histories_can_be_read_back_and_overridden(run):
    result = run(f"{CONVERT} --out out.csv --audit audit.csv")
    assert "1 fish of unknown disposition at LGO" in result.output
    assert 'adult_sites = ["BON", "LGR"]' in result.output
    assert histories(read_histories("out.csv")) == ["300B0", "00000", "02000"]
    pd.read_csv("audit.csv", dtype=str).assign(override=["", "", "0100A"]).to_csv("audit.csv", index=False)
    run(f"{CONVERT} --out out.csv --audit audit.csv --overrides audit.csv --set year=2019 --set select.species=Chinook")
    assert histories(read_histories("out.csv")) == ["300C0", "00000", "0100A"]
    assert pd.read_csv("audit.csv", dtype=str)["override"][2] == "0100A"


def test_a_tag_cannot_become_a_formula(run):
    run("histories gates.csv --out out.csv --audit audit.csv")
    assert pd.read_csv("out.csv")["tag"][0] == pd.read_csv("audit.csv")["tag"][0] == "'=1+1"
    assert read_histories("out.csv").table["tag"][0] == "=1+1"


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("inspect absent.csv", "There is no file"),
        ("histories export.csv", "raw detections"),
        (f"{CONVERT} --out export.csv", "would be overwritten"),
        (f"{CONVERT} --set yaer=2020", "Did you mean 'year'"),
        (f"{CONVERT} --set year", "KEY=VALUE"),
        (f"{CONVERT} --set antennas=other.txt", "given twice"),
    ],
)
def test_bad_input_exits_with_2(run, line, cause):
    result = run(line)
    assert (result.exit_code, cause in result.output) == (2, True)
