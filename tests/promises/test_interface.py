"""A program written against a release keeps working in every later one.

Each `release_N.json` is what `describe` found in that release, and is never rewritten. The package may add to what a
record holds, but may not remove, reorder or re-default any of it, or require anything new.

To add a release's record, extend the examples below to what the release adds, and run this at its commit:

    python tests/promises/test_interface.py tests/promises/release_2.json

Only add to the examples: the calls that they make are themselves a program written against the first release.
All the fish here are simulated or invented.
"""

import inspect
import json
import re
import sys
import tempfile
import warnings
from functools import cached_property, partial
from pathlib import Path
from types import SimpleNamespace

import click
import pandas as pd
import pytest
from click.testing import CliRunner

import bayes_rr as rr
from bayes_rr.cli import main

RECORDS = sorted(Path(__file__).parent.glob("release_*.json"))

MODEL_OPTIONS = ["priors", "fix", "equate", "sum_to_one", "formulas", "covariates", "by", "pooling", "mle"]
MLE_OPTIONS = ["bounded", "overdispersion", "fix", "equate", "sum_to_one", "assume"]
READER_OPTIONS = [
    *("columns", "keep", "date_order", "releases", "select", "year", "next_year_from", "start", "end", "overrides"),
    *("labels", "release", "collapse", "collapse_within_hours", "juvenile_sites", "adult_sites", "sites"),
    *("site_codes", "antennas", "transport_list", "unknown_disposition", "after_transport", "stage_rule"),
    *("transport_site", "barge_release", "groups", "covariates"),
]
PLOTS = {
    "life_cycle": ["estimates", "survival", "transport", "ages"],
    "radio": ["fates", "losses"],
    "pooled": ["groups"],
    "posterior": ["validation", "priors", "checks", "m_array", "totals", "histories"],
}
SITES = ["release", "A", "B", "C"]
FORK = [["R", "fork"], ["fork", "A"], ["fork", "B"], ["A", "G"], ["B", "G"]]
TRUTH = {"S": 0.8, "p": 0.5}
BRIEFLY = {"draws": 200, "tune": 100, "chains": 2, "seed": 1}  # enough draws that no check is skipped


def describe(folder):
    """The public interface, as plain data. Example files are written in `folder`."""
    with warnings.catch_warnings(action="ignore", category=rr.BayesRRWarning):
        made = examples(folder)
        names, signatures = members(made)
        flags, commands = command_line()
        columns = tables(made) | written_tables(folder)
        return {
            "names": names | options(made) | flags | results(made, folder),
            "signatures": signatures | commands,
            "columns": {name: labels(table) for name, table in columns.items()},
        }


def examples(folder):
    def simulated(design, values, released):
        return design.replace(data=design.simulate(values, released=released, seed=1))

    juveniles, adults = ["LGR", "LGO", "BON"], ["BON", "LGR"]
    years = pd.DataFrame({"history": "1000", "count": 500, "year": [2001, 2002, 2003]})
    life = {"t": 0.4, "c": 0.1, "ocean": 0.08, "R": 1.4, "p_adult": 0.8, "c_adult": 0.1, "lambda": 0.8}
    sites = {"transport_sites": ["LGR"], "censoring_sites": ["LGO"], "adult_censoring_sites": ["BON"]}
    fork = rr.Network(None, edges=FORK, no_receiver=["fork"], dual_arrays=["A"], equal_survival=["fork"])
    life_cycle = simulated(rr.LifeCycle(None, juveniles, adults, ages=2, **sites), TRUTH | life, 5000)
    models = {
        "CJS": simulated(rr.CJS(None, SITES), TRUTH, 1000),
        "LifeCycle": life_cycle,
        "CSS": rr.CSS(life_cycle.data, juveniles, adults, collector_sites=["LGR", "LGO"]),
        "Network": simulated(fork, {"phi": 0.4, "p": 0.7, "lambda": 0.7}, 500),
        "RadioTag": rr.load_study("radio_5b_k4").replace(dams=2, dam_names=None, simplify=True, mle=None),
    }
    cjs, grouped = models["CJS"], simulated(rr.CJS(years, SITES, by="year"), TRUTH, 500)
    made = SimpleNamespace(models=models, cjs=cjs, grouped=grouped, posterior=cjs.sample(**BRIEFLY), mle=cjs.mle())
    made.pooled, made.separate = grouped.sample(**BRIEFLY), grouped.replace(pooling="none").mle()
    made.life_cycle, made.radio = life_cycle.mle(), models["RadioTag"].sample(**BRIEFLY)
    made.checks = made.posterior.check()
    made.reads = rr.read_detections(
        pd.DataFrame({"tag": "a", "time": ["2024-05-01", "2024-05-02"], "site": SITES[1:3]})
    )
    made.m_array = rr.load_study("chinook_2000").data
    made.batch = rr.run_batch({"trial": cjs}, replicates=1, values=TRUTH, method="mle", seed=1, workers=1)

    made.file = folder / "fish.csv"
    cjs.data.table.to_csv(made.file, index=False)
    study = folder / "trial.toml"
    study.write_text(f'model = "cjs"\n[data]\npath = "fish.csv"\n[design]\nsites = {json.dumps(SITES)}\n')
    briefly = [f"--{name}={value}" for name, value in BRIEFLY.items()]
    made.pooled.write(folder / "write")
    for command, *arguments in (
        ["check", study, "--method=mle"],
        ["validate", study, "--method=mle", *briefly],
        ["batch", study, "--method=mle", "--workers=1", "--seed=1"],
        ["sequence", "--variant=0", "--method=mle"],
    ):
        result = CliRunner().invoke(main, [command, *map(str, arguments), "--out", str(folder / command)])
        assert result.exit_code == 0, result.output or result.exception
    return made


def members(made):
    """The names in the package and in each kind of object, and how each is called."""
    objects = made.models | {
        "Fit": made.posterior,
        "MLEFit": made.mle,
        "Histories": made.cjs.data,
        "MArray": made.m_array,
        "Detections": made.reads,
        "InputError": rr.InputError("message"),
        "Checks": made.checks,
        "Check": made.checks["test2"],
        "Estimability": made.cjs.estimability(),
        "Schematic": made.cjs.schematic(),
        "Batch": made.batch,
    }
    names = {"exports": sorted(rr.__all__), "editor attributes": ["design"] * hasattr(rr.edit_design(), "design")}
    # Fits come from `sample`, `mle` and `load_fit`, so their constructors are not public. The warning's is Python's.
    called = sorted(set(rr.__all__) - {"Fit", "MLEFit", "BayesRRWarning"})
    signatures = {name: parameters(getattr(rr, name)) for name in called}
    for name in ("InputError", "BayesRRWarning"):
        names[f"{name} is caught as"] = [base.__name__ for base in getattr(rr, name).__mro__[:-1]]
    for kind, example in objects.items():
        assert isinstance(example, getattr(rr, kind, object))
        public = [name for name in dir(example) if not name.startswith("_") and not hasattr(Exception, name)]
        methods = [name for name in public if is_method(example, name)]
        names[f"{kind} attributes"] = [name for name in public if name not in methods]
        signatures |= {f"{kind}.{name}": parameters(getattr(example, name)) for name in methods}
        if unbound := [name for name in methods if getattr(getattr(example, name), "__self__", None) is not example]:
            names[f"{kind} methods that need no instance"] = unbound
    return names, signatures


def is_method(example, name):
    is_property = isinstance(inspect.getattr_static(example, name), property | cached_property)
    return not is_property and callable(getattr(example, name))


def parameters(function):
    """As they would be written in a definition, without annotations."""
    found = inspect.signature(function).parameters.values()
    written = {"POSITIONAL_OR_KEYWORD": [], "KEYWORD_ONLY": []}
    for each in found:
        if each.kind.name in written:
            written[each.kind.name].append(each.name + ("" if each.default is each.empty else f"={each.default!r}"))
    rest = ["**"] * any(each.kind is each.VAR_KEYWORD for each in found)
    return [*written["POSITIONAL_OR_KEYWORD"], "*", *written["KEYWORD_ONLY"], *rest]


def command_line():
    """Each flag's choices, and each command in the form of `parameters`."""
    choices, signatures = {}, {}
    for name, command in {"": main, **{n: main.get_command(None, n) for n in main.list_commands(None)}}.items():
        title, arguments, flags = f"bayes-rr {name}".strip(), [], []
        for each in click.Context(command, **main.context_settings).to_info_dict()["command"]["params"]:
            shape = " ..." * (each["multiple"] or each["nargs"] != 1) + " (switch)" * each.get("is_flag", False)
            default = "" if each["required"] else f"={each['default']!r}"
            spellings = sorted(each["opts"] + each["secondary_opts"])
            (flags if each["param_type_name"] == "option" else arguments).extend(s + shape + default for s in spellings)
            if "choices" in each["type"]:
                choices[f"{title} {spellings[0]} choices"] = list(each["type"]["choices"])
        signatures[title] = [*arguments, "*", *flags]
    return choices, signatures


def options(made):
    """The keywords that no signature shows. None stands for an option's default, so only its name can be refused."""
    inputs = {**TRUTH, "tau": 0.5, "river_return": 0.05, "barge_return": 0.05}
    takers = {
        "CJS": partial(rr.CJS, None, SITES),
        "LifeCycle": partial(rr.LifeCycle, None, ["A", "B"], ["X"], ages=1),
        "CSS": partial(rr.CSS, None, ["LGR", "LGO", "LMO"], ["LGR"]),
        "CSS.from_inputs": partial(rr.CSS.from_inputs, inputs, released=1000),
        "Network": partial(rr.Network, None, edges=FORK),
        "Network.multistate": partial(rr.Network.multistate, None, ["A", "B"], 3),
        "RadioTag": partial(rr.RadioTag, None, "0", dams=2),
    }
    found = {f"{name} options": accepted(call, MODEL_OPTIONS) for name, call in takers.items()}
    found["keys of the mle option"] = accepted(lambda **keys: rr.CJS(None, SITES, mle=keys), MLE_OPTIONS)
    found["read_histories options"] = accepted(partial(rr.read_histories, made.file), READER_OPTIONS)
    return found


def accepted(call, names):
    def takes(name):
        try:
            call(**{name: None})
        except (rr.InputError, TypeError):
            return False
        return True

    assert not takes("no_such_option"), "if any name is taken, taking these proves nothing"
    return list(filter(takes, names))


def results(made, folder):
    """Names in what the package gives back, whose order is not promised."""
    fits = {"LifeCycle": made.life_cycle, "RadioTag": made.radio, "CJS": made.posterior, "pooled CJS": made.pooled}
    fits |= {name: made.models[name].mle() for name in ("CSS", "Network")}
    found = {f"{name} quantities": list(fit.summary(versions=True).index.unique()) for name, fit in fits.items()}
    found["checks"] = list(made.checks)
    found["catalogue"] = list(rr.list_studies().reset_index()["study"])
    found["plot kinds"] = [kind for fit, kinds in PLOTS.items() for kind in kinds if getattr(made, fit).plot(kind).axes]
    for out in sorted(path for path in folder.iterdir() if path.is_dir()):
        files = (path.relative_to(out).as_posix() for path in out.rglob("*") if path.is_file())
        # A batch keeps result.json for its own use in resuming.
        found[f"files of {out.name}"] = sorted(name for name in files if not name.endswith("result.json"))
    return found


def tables(made):
    cjs, grouped, life_cycle = made.cjs, made.grouped, made.models["LifeCycle"]
    equal = cjs.replace(equate=[["p"]])
    nested, radio = equal.mle(), made.models["RadioTag"]
    adults = pd.DataFrame({"tag_id": ["a"], "year": 2020, "transported": "T", "bon": 1, "mcn": 1, "lgr": 1})
    found = {
        "forecast": made.pooled.forecast("S[A]", seed=1),
        "shrinkage": made.pooled.shrinkage("S[A]"),
        "profile": made.mle.profile("S[A]"),
        "validate": rr.validate(made.posterior, made.mle),
        "compare, nuts": rr.compare({"free": made.posterior, "equal": equal.sample(**BRIEFLY)}),
        "compare, mle": rr.compare({"free": made.mle, "equal": nested}, nested=True),
        "likelihood_ratio_test": rr.likelihood_ratio_test(nested, made.mle),
        "plan": cjs.plan(
            "S[A]", TRUTH, released=[500], vary={"p": [0.4]}, above=0.5, replicates=2, method="mle", seed=1
        ),
        "design_table": grouped.replace(formulas={"S": "site + center(year)"}).design_table("S"),
        "sufficient_statistics": life_cycle.sufficient_statistics(),
        "roster_defaults": life_cycle.roster_defaults(),
        "simplification": radio.simplification(),
        "doubled_back": made.models["Network"].doubled_back,
        "radio_sequence, mle": rr.radio_sequence(radio.data, variants=["0"], dams=2, method="mle"),
        "radio_sequence, nuts": rr.radio_sequence(radio.data, variants=["0"], dams=2, **BRIEFLY),
        "run_batch runs": made.batch.runs,
        "run_batch summary": made.batch.summary,
        "list_studies": rr.list_studies(),
        "inspect_file": rr.inspect_file(made.file),
        "conversion_rates": rr.conversion_rates(adults),
        "Histories.table": rr.read_histories(made.file).table,
        "Histories.origins": rr.read_histories(made.file).origins,
        "Histories.audit": rr.read_histories(made.reads, labels=True).audit,
        "MArray.table": made.m_array.table,
        "Detections.table": made.reads.table,
        "editor design": rr.edit_design().design,
        "checks summary": made.checks.summary(),
    }
    for name, model in {**made.models, "groups": grouped}.items():
        found |= {f"data_summary, {name}": model.data_summary(), f"m_array, {name}": model.m_array()}
    for name, model in {"one group": cjs, "groups": grouped}.items():
        found[f"parameters, {name}"] = model.parameters()
        found[f"prior_predictive, {name}"] = model.prior_predictive(draws=50, seed=1)
        found[f"estimability, {name}"] = model.estimability().table
    fits = {"nuts": made.posterior, "mle": made.mle, "nuts, groups": made.pooled, "mle, groups": made.separate}
    for name, fit in fits.items():
        found[f"summary, {name}"] = fit.summary()
        found[f"contrast, {name}"] = fit.contrast("S[A]", "S[B]")
        found[f"what_if, {name}"] = fit.what_if("S_cum[B]", scale={"S[A]": 0.9})
    for name, fit in {**fits, "life cycle": made.life_cycle}.items():
        ran = (check for check in fit.check().values() if check.verdict != "skipped")
        found |= {f"check {check.name}, {name}": check.table for check in ran}
    return found


def written_tables(folder):
    found = {}
    for path in sorted([*folder.glob("*/*.csv"), *folder.glob("*/*.json")]):
        name = path.relative_to(folder).as_posix()
        found[name] = pd.read_csv(path) if path.suffix == ".csv" else json.loads(path.read_text())
        if path.name == "run.json":
            found |= {f"{name} {key}": value for key, value in found[name].items() if isinstance(value, dict)}
    return found


def labels(table):
    """The columns of a DataFrame, after the names of its index; or the keys of a Series or mapping."""
    index = table.index.names if isinstance(table, pd.DataFrame) else []
    return [*(f"{name} (index)" for name in index if name), *map(str, table.keys())]


def broken_promises(record, now):
    """All that a program could rely on in `record` and cannot in `now`."""
    rules = {"names": lost_names, "signatures": changed_parameters, "columns": changed_columns}
    return [
        f"{name}: {fault}"
        for section, entries in record.items()
        for name, before in entries.items()
        for fault in (rules[section](before, now[section][name]) if name in now[section] else ["is gone"])
    ]


def lost_names(before, after):
    return [f"{name} is gone" for name in before if name not in after]


def changed_columns(before, after):
    kept = [name for name in after if name in before]
    return lost_names(before, after) or ([] if kept == before else [f"the order {before} is now {kept}"])


def changed_parameters(before, after):
    old, new = ({each.partition("=")[0]: each for each in written} for written in (before, after))
    faults = lost_names(old, new)
    optional = [name for name in old if "=" in old[name] and name in new]
    faults += [f"{old[name]} is now {new[name]}" for name in optional if new[name] != old[name]]
    faults += [f"{name} is new and required" for name in new if name not in (*old, "**") and "=" not in new[name]]
    positional = list(old)[: before.index("*")]
    if list(new)[: len(positional)] != positional:
        faults.append(f"the positional arguments no longer start with {positional}")
    return faults


@pytest.fixture(scope="module")
def now(tmp_path_factory):
    return describe(tmp_path_factory.mktemp("interface"))


@pytest.mark.parametrize("section", ["names", "signatures", "columns"])
@pytest.mark.parametrize("path", RECORDS, ids=lambda path: path.stem)
def test_all_that_a_release_offered_is_still_offered(path, section, now):
    faults = broken_promises({section: json.loads(path.read_text())[section]}, now)
    assert not faults, "\n".join(faults)


@pytest.mark.parametrize(
    ("section", "name", "change", "breaks"),
    [
        pytest.param(
            "signatures", "CJS.sample", lambda p: [e for e in p if e != "tune=400"], True, id="removed argument"
        ),
        pytest.param("signatures", "CJS.sample", lambda p: ["draws=500", *p[1:]], True, id="changed default"),
        pytest.param("signatures", "CJS.sample", lambda p: ["draws", *p[1:]], True, id="removed default"),
        pytest.param("signatures", "CJS.sample", lambda p: ["*", p[0], *p[2:]], True, id="made keyword-only"),
        pytest.param("signatures", "CJS.sample", lambda p: ["thin=1", *p], True, id="inserted argument"),
        pytest.param("signatures", "CJS.sample", lambda p: [*p, "thin"], True, id="new required argument"),
        pytest.param("signatures", "CJS", lambda p: p[:-1], True, id="removed options"),
        pytest.param(
            "signatures", "bayes-rr fit", lambda p: [e for e in p if "seed" not in e], True, id="removed flag"
        ),
        pytest.param("columns", "summary, nuts", lambda c: [c[0], c[2], c[1], *c[3:]], True, id="reordered column"),
        pytest.param("columns", "summary, nuts", lambda c: c[:-1], True, id="removed column"),
        pytest.param("names", "exports", lambda n: n[1:], True, id="removed name"),
        pytest.param("signatures", "CJS.sample", lambda p: [*p, "thin=1"], False, id="new optional argument"),
        pytest.param("signatures", "CJS", lambda p: ["data=None", *p[1:]], False, id="new default"),
        pytest.param("columns", "summary, nuts", lambda c: [*c[:2], "median", *c[2:]], False, id="new column"),
        pytest.param("names", "exports", lambda n: ["Other", *n], False, id="new name"),
    ],
)
def test_the_comparison_notices_breaks_and_allows_additions(section, name, change, breaks):
    record = json.loads(RECORDS[0].read_text())
    changed = record | {section: record[section] | {name: change(record[section][name])}}
    assert {fault.partition(":")[0] for fault in broken_promises(record, changed)} == ({name} if breaks else set())


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        text = json.dumps(describe(Path(scratch)), indent=2)
    with Path(sys.argv[1]).open("x") as file:  # refuses to replace a record
        file.write(re.sub(r"\n {6}|\n {4}(?=\])", " ", text).replace('[ "', '["').replace('" ]', '"]') + "\n")
