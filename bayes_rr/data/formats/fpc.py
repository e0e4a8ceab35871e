"""The Fish Passage Center's capture strings, in which 2 means transported and 3 removed."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_rr.data import coding
from bayes_rr.data.dams import dam_name, is_estuary
from bayes_rr.data.formats.counts import COUNT_NAMES, with_count
from bayes_rr.data.formats.plain import TAG_NAMES, read_bare_table, with_covariates
from bayes_rr.data.histories import Histories
from bayes_rr.data.roles import Role, column_roles
from bayes_rr.data.tables.cells import unprotect
from bayes_rr.data.tables.sheets import Source, name_key, open_sheet
from bayes_rr.data.tables.table import Table, read_table
from bayes_rr.data.tables.times import read_times
from bayes_rr.errors import InputError, loose_names, name_map, require_choice

CAPTURE_NAMES = ("history", "capture_di", "capture")
_ROLES = (CAPTURE_NAMES, TAG_NAMES, ("year", "mig_yr", "migr_yr", "migration_year"))
_JUVENILE_SITES = ("LGR", "LGO", "LMO", "MCN", "JDA", "BON")
_ADULT_COLUMNS = {"BON": "boa_obs", "MCN": "mca_obs", "ICH": "iha_obs", "LGR": "gra_obs"}
_CODES = np.array([coding.UNSEEN, coding.IN_RIVER, coding.TRANSPORTED, coding.REMOVED], dtype=np.uint8)


def read_fpc(
    source: Source,
    *,
    juvenile_sites: Sequence[str] = _JUVENILE_SITES,
    adult_sites: Sequence[str] | None = None,
    after_transport: str = "censor",
    columns: Mapping[str, str] | None = None,
    date_order: str | None = None,
) -> Histories:
    """Life-cycle histories, or CJS histories where there are no adult sites."""
    table = _table(source, name_map("columns", columns))
    sites = loose_names("juvenile_sites", juvenile_sites)
    strings = unprotect(table.frame["history"]).str.replace(" ", "")
    problem = f"is not a 1 for the release and a digit 0-3 for each of the `juvenile_sites` ({', '.join(sites)})"
    faults = table.faults(~strings.str.fullmatch(f"1[0-3]{{{len(sites)}}}"), "history", problem)
    counts = table.counts("count", faults).to_numpy() if "count" in table.frame else np.ones(len(strings), dtype=int)
    table.refuse(faults)
    ledger = coding.Ledger(counts)
    juvenile = _CODES[np.frombuffer("".join(strings).encode(), np.uint8).reshape(len(strings), -1)[:, 1:] - ord("0")]
    adult_columns = _adult_columns(table, adult_sites)
    notes = ["Fish Passage Center codes were converted: their 2 is transported, and their 3 is removed."]
    if adult_columns:
        adult, ages = _adults(table, list(adult_columns.values()), date_order, ledger)
        if adult.any(axis=1).all():
            notes.append("Every fish in the file returned as an adult, so it cannot give survival or SAR.")
        below_barge = [is_estuary(site) for site in sites]
        coding.apply_removals(juvenile, adult, below_barge, after_transport, ledger)
        histories = coding.life_cycle_histories(juvenile, adult, coding.age_classes(ages, adult, ledger))
        design = coding.life_cycle_design(sites, list(adult_columns), histories, below_barge)
    else:
        histories, design = coding.cjs_histories(juvenile, ledger), {"sites": ["release", *sites]}
    frame = with_covariates(
        table, histories, counts, tuple(name for name in table.frame if name_key(name).endswith("obs"))
    )
    roles = column_roles(
        table, list(frame), dict.fromkeys(adult_columns.values(), Role.ADULT_SITE) | {"year": Role.YEAR}
    )
    return Histories(frame, table.origins, (*table.notes, *notes, *ledger.notes()), design, roles=roles)


def _table(source: Source, columns: dict[str, str]) -> Table:
    expect = [*columns.values(), *COUNT_NAMES, *(name for role in _ROLES for name in role), *_ADULT_COLUMNS.values()]
    sheet = open_sheet(source, expect)
    if not columns and not sheet.has_column(*CAPTURE_NAMES):
        return read_bare_table(sheet)
    table = read_table(sheet, expect=expect).renamed(columns)
    notes = table.notes
    for role in _ROLES:
        table = table.with_synonym(role)
    table.require("history")
    return with_count(replace(table, notes=notes), columns)


def _adult_columns(table: Table, adult_sites: Sequence[str] | None) -> dict[str, str]:
    if adult_sites is None:
        return {site: column for site, column in _ADULT_COLUMNS.items() if column in table.frame}
    sites = loose_names("adult_sites", adult_sites)
    for site in sites:
        require_choice("adult site", dam_name(site), _ADULT_COLUMNS)
    if [dam_name(site) for site in sites] != [dam for dam in _ADULT_COLUMNS if dam in map(dam_name, sites)]:
        raise InputError(f"List `adult_sites` in the order that adults pass them: {', '.join(_ADULT_COLUMNS)}.")
    return {site: table.require(_ADULT_COLUMNS[dam_name(site)])[0] for site in sites}


def _adults(
    table: Table, columns: list[str], date_order: str | None, ledger: coding.Ledger
) -> tuple[np.ndarray, np.ndarray]:
    year = table.numbers(table.require("year")[0], whole=True)
    times = pd.DataFrame(
        read_times(table, [name for name in _ADULT_COLUMNS.values() if name in table.frame], date_order)
    )
    table.refuse(table.faults(year % 1 != 0, "year", "is not a year"))
    too_early = times.apply(lambda column: column.dt.year <= year)
    ledger.record(too_early.any(axis=1), "have ladder reads in or before their migration year, which are not used")
    times = times.mask(too_early)
    ages = times.min(axis=1).dt.year - year
    return times[columns].notna().to_numpy(copy=True), ages.fillna(0).to_numpy()
