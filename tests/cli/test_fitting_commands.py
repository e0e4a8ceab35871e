import json
import subprocess
import sys

import pandas as pd
import pytest
from click.testing import CliRunner

from bayes_rr.cli import main


def run(*arguments):
    return CliRunner().invoke(main, [str(argument) for argument in arguments], catch_exceptions=False)


@pytest.mark.parametrize("method", ["nuts", "mle"])
def test_fit_prints_the_measures_and_writes_every_file(tmp_path, method):
    result = run(
        "fit", "chinook_2000", "--method", method, "--seed", 3, "--chains", 3, "--draws", 900, "--out", tmp_path
    )
    assert result.exit_code == 0
    assert all(name in result.output for name in ("S_J", "SAR_release", "R_i[LGR]", "D_sys"))
    assert {path.name for path in tmp_path.iterdir()} == {"summary.csv", "run.json", "fit.nc", "report.html"}
    summary, record = pd.read_csv(tmp_path / "summary.csv"), json.loads((tmp_path / "run.json").read_text())
    assert list(summary) == ["quantity", "estimate", "sd", "lower", "upper", "ess_bulk", "r_hat", "note", "median"]
    assert summary.set_index("quantity")["estimate"]["SAR[untagged]"] == pytest.approx(0.036, abs=0.001)
    assert (record["method"], set(record["seconds"]), "pymc" in record["versions"]) == (
        method,
        {"compile", "sample"},
        True,
    )
    if method == "mle":
        assert (record["loglik"], record["n_parameters"]) == (pytest.approx(-109013.26755, abs=1e-4), 45)
    else:
        assert (record["seed"], record["divergences"], record["draws"], record["min_ess_bulk"] > 400) == (
            3,
            0,
            900,
            True,
        )


def test_validate_sets_the_three_side_by_side(tmp_path):
    result = run("validate", "chinook_1999", "--seed", 1, "--out", tmp_path)
    row = pd.read_csv(tmp_path / "validation.csv", index_col="quantity").loc["S[JD]"]
    assert (row["posterior"] < 1, round(row["mle"], 4), row["published"]) == (True, 1.1069, 1.1069)
    assert row["reason"] in result.output


def test_list_names_the_catalogue():
    assert "chinook_2000" in run("list").output


@pytest.mark.parametrize(
    "arguments",
    [("fit", "nowhere"), ("fit", "chinook_2000", "--draws", 0), ("fit", "chinook_2000", "--overdispersion", 0.5)],
)
def test_bad_input_exits_with_2_and_one_message(arguments):
    result = run(*arguments)
    assert (result.exit_code, result.output.count("Error:")) == (2, 1)


def test_an_out_folder_that_cannot_be_made_is_refused_before_fitting(tmp_path):
    (tmp_path / "file").touch()
    result = run("fit", "chinook_2000", "--out", tmp_path / "file" / "results")
    assert (result.exit_code, "S_J" in result.output) == (2, False)


@pytest.mark.parametrize(
    ("arguments", "unloaded"),
    [(["--help"], {"numpy", "pandas", "pymc"}), (["fit", "chinook_2000", "--draws", "50"], {"pymc", "numba", "arviz"})],
)
def test_heavy_libraries_load_only_when_needed(arguments, unloaded):
    from bayes_rr.engine import native

    native.kernels()
    script = f"import sys; from bayes_rr.cli import main; main({arguments}, standalone_mode=False); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert "click" in loaded
    assert not unloaded & set(loaded)
