import pandas as pd
import pytest
from click.testing import CliRunner

from bayes_rr.cli import main

RAW = "history,count\nR D1B D1T D2T T2,20\nR D1T D1T D2T,5\nR D1B T1 D2T T2,4\nR D1B T2,2\nR D1B,3\nR,2\n"


def run(*arguments):
    return CliRunner().invoke(main, ["sequence", *map(str, arguments)])


def test_without_a_source_it_gives_table_3_53_with_its_errors_corrected(tmp_path):
    result = run("--method", "mle", "--out", tmp_path)
    assert result.exit_code == 0, result.output
    assert "constructed" in result.output
    table = pd.read_csv(tmp_path / "sequence.csv", dtype={"variant": str}).set_index(["variant", "dams"])
    assert len(table) == 13
    expected = {
        ("0", 7): [-1903.4948, 11, 0.1028, 0.8972],
        ("2", 7): [-2926.7083, 29, 0.1057, 0.2784],
        ("4", 4): [-3050.9398, 31, 0.3412, 0.2199],
        ("5b", 4): [-3266.0808, 44, 0.3393, 0.2212],
        ("6", 7): [-3839.4325, 60, 0.1339, 0.2478],
    }
    for row, values in expected.items():
        assert table.loc[row, ["loglik", "n_parameters", "S_sys", "mu_R"]].tolist() == pytest.approx(values, abs=1e-4)
    sharing = [group.index.tolist() for _, group in table.groupby("data_set") if len(group) > 1]
    assert sharing == [[("3a", 7), ("3b", 7)], [("5a", 7), ("5b", 7), ("5c", 7)], [("5a", 4), ("5b", 4)]]


def test_a_table_of_raw_histories_and_a_study_of_it_give_the_same_rows(tmp_path):
    (tmp_path / "raw.csv").write_text(RAW)
    (tmp_path / "study.toml").write_text(
        'model = "radio"\n[data]\npath = "raw.csv"\n[design]\nvariant = "5b"\nsimplify = true\n'
    )
    options = ["--variant", "1", "--variant", "4", "--seed", 1, "--draws", 100]
    from_table, from_study = (run(tmp_path / name, *options) for name in ("raw.csv", "study.toml"))
    assert from_table.exit_code == 0, from_table.output
    assert "posterior means" in from_table.output
    assert from_table.output == from_study.output


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["chinook_2000"], 'model = "radio"'), (["--variant", "7"], "Unknown variant"), (["--dams", 3], "no such fit")],
)
def test_bad_input_exits_with_2(arguments, message):
    result = run(*arguments)
    assert result.exit_code == 2
    assert message in result.output
