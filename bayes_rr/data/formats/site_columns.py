"""Which columns of a wide table are its sites, when the user has not said, and the cautions for that guess."""

import re
from collections.abc import Collection, Sequence

import pandas as pd

from bayes_rr.data.dams import DAMS, dam_name, order_faults
from bayes_rr.data.tables.cells import is_missing, parse_flags
from bayes_rr.data.tables.names import has_word, names_a_measurement
from bayes_rr.data.tables.table import Table
from bayes_rr.errors import Caution, InputError

JUVENILE_PREFIX = re.compile(r"juv(?:enile)?[._ ](?=\w)", re.I)
ADULT_PREFIX = re.compile(r"adu(?:lt)?[._ ](?!year$|yr$|age$)(?=\w)", re.I)
_TRAIT = re.compile(
    r"(ad|fin|un)?clip\w*|ad|adipose|cwt|pit|sex|(fe)?male|wild|hatchery|hor|nor|origin|rear|jack|mature|treat\w*|trt|"
    r"control|group|barg\w*|truck\w*|transp\w*|trans|remov\w*|censor\w*|dead|alive|mort\w*|injur\w*|descal\w*|"
    r"(un)?marked|tagged|flag|is|has|night|early|late|total|fish|returned|survived|bkd"
)


def prefixed_sites(table: Table, prefix: re.Pattern[str], stated: Collection[str]) -> dict[str, str]:
    """Site to column, for columns such as `juv.LGR`. One that holds measurements, such as `adu_flow`, is none."""
    found = {name[start.end() :].upper(): name for name in table.frame if (start := prefix.match(name))}
    return {site: name for site, name in found.items() if name not in stated and not _holds_measurements(table, name)}


def doubts_of_prefixed(table: Table, sites: dict[str, str], option: str) -> list[Caution]:
    odd = [name for name in sites.values() if has_word(name, _TRAIT) or names_a_measurement(name)]
    return [_caution(table, list(sites), f"{_listed(odd)} may describe the fish instead", option)] if odd else []


def binary_sites(table: Table, free: Sequence[str]) -> tuple[list[str], list[str]]:
    """The columns of 0 and 1, and a note on them: a caution unless they are plainly one run of sites."""
    # One bad cell must not turn a site into a covariate.
    sites = [name for name in free if parse_flags(table.frame[name]).notna().mean() > 0.5]
    if not sites:
        raise InputError(f"{table.name} has no columns of 0 and 1. Name the sites' columns in `sites`.")
    if doubt := _doubt(table, sites, [name for name in free if name not in sites]):
        return sites, [_caution(table, sites, doubt, "sites")]
    return sites, [f"Took these columns of 0 and 1 as the sites, in this order: {', '.join(sites)}."]


def _caution(table: Table, sites: Sequence[str], doubt: str, option: str) -> Caution:
    return Caution.that(
        f"the sites of {table.name} were taken to be {', '.join(sites)}, in this order, but {doubt}. List the sites "
        f"in `{option}` when the file is read."
    )


def _doubt(table: Table, sites: list[str], others: list[str]) -> str:
    if traits := [name for name in sites if has_word(name, _TRAIT) or names_a_measurement(name)]:
        return f"{_listed(traits)} may describe the fish instead"
    in_words = [name for name in sites if table.frame[name].str.contains("[A-Za-z]").any()]
    styles = pd.Series([_style(name) for name in sites], sites)
    usual = styles.mode().iloc[-1]
    if odd := list(styles.index[(styles != usual) | (styles == "")]) or in_words * (len(in_words) < len(sites)):
        return f"nothing shows that {_listed(odd)} should be among them"
    first, last = (table.frame.columns.get_loc(name) for name in (sites[0], sites[-1]))
    if between := [name for name in table.frame.columns[first:last] if name in others]:
        return f"they do not stand together: {_listed(between)}, not of 0 and 1, is among them"
    if missed := [name for name in others if _style(name) == usual and _could_be_a_site(table, name)]:
        return f"{_listed(missed)}, not of 0 and 1, may be a site too"
    numbers = [float(found[0]) for name in sites if (found := re.search(r"\d+(\.\d+)?", name))]
    misnumbered = usual != "CODE" and numbers not in (sorted(numbers), sorted(numbers, reverse=True))
    if misnumbered or (order_faults(sites, "juvenile") and order_faults(sites, "adult")):
        return "fish may not pass them in that order"
    return ""


def _style(name: str) -> str:
    """What the names of a run of sites share: they are codes, or one word with a number. Else nothing."""
    if dam_name(name) in DAMS or re.fullmatch(r"[A-Z][A-Z\d]{0,5}|[a-z]", name):
        return "CODE"
    return re.sub(r"\d+(\.\d+)?", "#", name) if re.search(r"\d", name) else ""


def _could_be_a_site(table: Table, name: str) -> bool:
    """A site's column may hold a count of reads or a time, and then 0 or nothing for a miss."""
    cells = table.frame[name]
    return not names_a_measurement(name) and bool((is_missing(cells) | (cells == "0")).any())


def _holds_measurements(table: Table, name: str) -> bool:
    values = pd.to_numeric(table.frame[name].str.replace(",", "."), errors="coerce").dropna()
    return bool((~values.isin(range(30))).mean() > 0.5)


def _listed(names: Sequence[str]) -> str:
    return ", ".join(f"'{name}'" for name in names)
