import pandas as pd
import pytest
from click.testing import CliRunner

from bayes_rr.cli import main


def run(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)))


def test_check_writes_its_verdicts_and_exits_0_on_a_failure(tmp_path):
    result = run("check", "chinook_2000", "--seed", 1, "--draws", 300, "--chains", 2, "--out", tmp_path / "first")
    assert result.exit_code == 0 and "75.44 on 15 df" in result.output
    checks = pd.read_csv(tmp_path / "first" / "checks.csv")
    assert list(checks) == ["check", "verdict", "statistic", "detail"]
    found = checks.set_index("check")
    assert found.loc[["test2", "test3"], "verdict"].tolist() == ["fail", "skipped"]
    assert found.loc["test2", "statistic"] == pytest.approx(75.44, abs=0.005)
    assert {"summary.csv", "run.json", "fit.nc", "check_test2.csv"} <= {
        path.name for path in (tmp_path / "first").iterdir()
    }

    assert run("check", tmp_path / "first" / "fit.nc").output in result.output
    refused = run("check", tmp_path / "first", "--draws", 10)
    assert refused.exit_code == 2 and "--draws cannot apply" in refused.output


def test_batch_simulates_replicates_and_reports_failures(tmp_path):
    (tmp_path / "design.toml").write_text('model = "cjs"\n[design]\nsites = ["R", "A", "B"]\n')
    (tmp_path / "truth.toml").write_text("S = 0.8\np = 0.5\n")
    options = ["--method", "mle", "--workers", 1, "--seed", 1, "--out", tmp_path / "out", "--replicates", 3]
    options += ["--released", 20_000, "--values", tmp_path / "truth.toml"]
    assert run("batch", tmp_path / "design.toml", *options).exit_code == 0
    result = run("batch", tmp_path / "design.toml", "absent", *options)
    assert result.exit_code == 1 and "3 of 6 fits done" in result.output
    summary = pd.read_csv(tmp_path / "out" / "summary.csv")
    assert summary.query("quantity == 'S[A]'")["estimate"].tolist() == pytest.approx([0.8] * 3, abs=0.04)


@pytest.mark.parametrize("arguments", [["check", "absent"], ["check", "absent.nc"], ["batch", "chinook_2000"]])
def test_bad_input_exits_2(arguments):
    result = run(*arguments)
    assert result.exit_code == 2 and "Traceback" not in result.output
