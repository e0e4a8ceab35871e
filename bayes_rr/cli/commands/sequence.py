from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bayes_rr.cli.console import say, say_warnings
from bayes_rr.cli.fitting import method_option, sampling_options
from bayes_rr.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_COMPARABLE = "Only rows with the same data_set have identical histories, and can be compared by loglik or AIC."


@click.command("sequence")
@click.argument("source", required=False)
@click.option("--variant", "variants", multiple=True, help="A model to fit; repeat for more.  [default: all ten]")
@click.option("--dams", type=int, multiple=True, help="Number of dams; repeat to fit each model for several.")
@method_option
@sampling_options
def command(
    source: str | None, variants: tuple[str, ...], dams: tuple[int, ...], method: str, out: Path | None, **sampling: Any
) -> None:
    """Fit radio-tag Models 0 to 6 and compare S_sys and mu_R.

    SOURCE is a table of raw histories, or a radio study whose data and design serve every model. Without it, the
    catalogue's studies of the 1996 Chinook are fitted. --out gets sequence.csv.
    """
    from bayes_rr.api.radio_sequence import radio_sequence
    from bayes_rr.files import output_folder, write_csv, write_folder

    arguments, notes = _published(variants, dams) if source is None else _from_source(source, variants, dams)
    say_warnings(but=notes)
    if out:
        output_folder(out, ["sequence.csv"])
    given = {name: value for name, value in sampling.items() if value is not None}
    table = radio_sequence(**arguments, method=method, **given).reset_index()
    estimates = "posterior means" if method == "nuts" else "maximum-likelihood estimates"
    heading = [*notes, f"S_sys and mu_R are {estimates}, with 95% intervals.", _COMPARABLE, ""]
    try:
        say("\n".join([*heading, _as_text(table)]))
    finally:
        if out:
            write_folder(out, lambda place: write_csv(place / "sequence.csv", table))
    if out:
        say(f"\nThe table is in {out / 'sequence.csv'}.")


def _published(variants: tuple[str, ...], dams: tuple[int, ...]) -> tuple[dict[str, Any], list[str]]:
    from bayes_rr.families.radio.variants import find_variant
    from bayes_rr.studies.catalogue import catalogue, describe_catalogue
    from bayes_rr.studies.study_file import build_model, read_study

    paths = [catalogue()[name] for name, family, _ in describe_catalogue() if family == "radio"]
    wanted, models = [find_variant(name).name for name in variants], []
    for path in paths:
        study = read_study(path)
        if (not wanted or study["design"]["variant"] in wanted) and (not dams or study["design"]["dams"] in dams):
            models.append(build_model(study, path.parent))
    if not models:
        raise InputError("The catalogue has no such fit: all models have 7 dams, and 4, 5a and 5b also have 4.")
    return {"data": models}, [
        "The histories are constructed to match the statistics of Buchanan (2005).",
        "Maximum likelihood has the published pins, which AIC does not count; Model 5c has none.",
    ]


def _from_source(source: str, variants: tuple[str, ...], dams: tuple[int, ...]) -> tuple[dict[str, Any], list[str]]:
    from bayes_rr.api.model import study_of
    from bayes_rr.api.radio import RadioTag
    from bayes_rr.data.reading import read_histories
    from bayes_rr.studies.study_file import load_study

    arguments: dict[str, Any] = {}
    notes = []
    if Path(source).is_file() and Path(source).suffix.lower() != ".toml":
        data = read_histories(source)
    else:
        if not isinstance(model := load_study(source), RadioTag) or model.data is None:
            raise InputError(f'{source} must be a study with model = "radio" and a [data] table.')
        data, arguments = model.data, study_of(model).arguments
        arguments["simplify"] = arguments["simplify"] or True
        del arguments["variant"]
        if arguments.pop("mle", None):
            notes.append("The study's [mle] table belongs to its own variant, and is not used.")
    if data.constructed:
        notes.append("The histories are constructed to match published statistics; they are not the original fish.")
    arguments |= {"data": data, "variants": variants or None, "dams": dams or arguments.get("dams")}
    return arguments, [*data.notes, *notes]


def _as_text(table: "pd.DataFrame") -> str:
    shown = table[["variant", "dams", "data_set", "loglik", "n_parameters", "delta_aic"]].copy()
    for name in ("S_sys", "mu_R"):
        limits = table[[name, f"{name}_lower", f"{name}_upper"]].dropna()
        shown[name] = limits.apply(lambda row: "{:.4f} ({:.4f}, {:.4f})".format(*row), axis=1, result_type="reduce")
    shown[["n_simplified", "no_receiver"]] = table[["n_simplified", "no_receiver"]]
    formats = {"loglik": "{:.4f}".format, "delta_aic": "{:.2f}".format}
    notes = [f"Model {row.variant}, {row.dams} dams: {row.note}" for row in table.itertuples() if row.note]
    return "\n".join([shown.to_string(index=False, na_rep="", formatters=formats), *([""] if notes else []), *notes])
