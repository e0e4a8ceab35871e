"""Which columns of a wide table are its sites, when the user has not said, and the cautions for that guess."""

import re
from collections.abc import Collection, Iterator, Sequence

import pandas as pd

from bayes_rr.data.dams import DAMS, dam_name, order_faults
from bayes_rr.data.formats.sightings import is_dated, sightings
from bayes_rr.data.tables.cells import is_missing, parse_flags
from bayes_rr.data.tables.names import has_word, names_a_measurement, words
from bayes_rr.data.tables.table import Table
from bayes_rr.errors import Caution, InputError

JUVENILE_PREFIX = re.compile(r"juv(?:enile)?[._ ](?=\w)", re.I)
ADULT_PREFIX = re.compile(r"adu(?:lt)?[._ ](?!year$|yr$|age$)(?=\w)", re.I)
_RELEASE = re.compile(r"rel|releas\w*|mark\w*|tag\w+|trap\w*")
_DIGITS = r"\d+(?:\.\d+)?"
_RIVER_KM = re.compile(rf"r?km[ ._]?({_DIGITS})", re.I)
_LETTERED = re.compile(r"((?:site|gate|array|station|receiver|line|dam|weir)[ ._])[a-z]", re.I)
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
    odd = [name for name in sites.values() if _describes_fish(name)]
    return [_caution(table, list(sites), f"{_listed(odd)} may describe the fish instead", option)] if odd else []


def binary_sites(table: Table, free: Sequence[str], *, has_release: bool) -> tuple[list[str], list[str]]:
    """The columns that say where fish were seen, and a note on them: a caution unless plainly one run of sites."""
    sites = _site_like(table, free, has_release)
    if not sites:
        raise InputError(f"{table.name} has no columns of 0 and 1. Name the sites' columns in `sites`.")
    if doubts := [*_doubts(table, sites, [name for name in free if name not in sites]), *_doubts_of_order(sites)]:
        return sites, [_caution(table, sites, "; and ".join(doubts), "sites")]
    return sites, [f"Took these columns as the sites, in this order: {', '.join(sites)}."]


def _site_like(table: Table, free: Sequence[str], has_release: bool) -> list[str]:
    """Where the sites have 0 and 1, a column of dates or of ticks and blanks joins them only if it is named alike."""
    cells = table.frame
    # One bad cell must not turn a site into a covariate.
    marked = [name for name in free if (sightings(cells[name])[~is_missing(cells[name])].notna().mean() > 0.5)]
    flags = [name for name in marked if parse_flags(cells[name]).notna().mean() > 0.5]
    with_zeros = [name for name in flags if {0, 1} <= set(parse_flags(cells[name]))]
    styles = {_style(name) for name in with_zeros} - {""}
    sites = [
        name
        for name in marked
        if name in flags
        or (_style(name) in styles and not _describes_fish(name))
        or (len(with_zeros) < 2 and ((sightings(cells[name]) == 0).any() or _style(name)))
    ]
    if sites and not has_release and not with_zeros and not (sightings(cells[sites[0]]) == 1).all():
        before = marked[: marked.index(sites[0])]
        return [*[name for name in before if _is_release(table, name)][-1:], *sites]
    return sites


def _caution(table: Table, sites: Sequence[str], doubt: str, option: str) -> Caution:
    return Caution.that(
        f"the sites of {table.name} were taken to be {', '.join(sites)}, in this order, but {doubt}. List the sites "
        f"in `{option}` when the file is read."
    )


def _doubts(table: Table, sites: list[str], others: list[str]) -> Iterator[str]:
    named = sites[1:] if len(sites) > 1 and _is_release(table, sites[0]) else sites
    if traits := [name for name in named if _describes_fish(name)]:
        yield f"{_listed(traits)} may describe the fish instead"
    in_words = [name for name in named if (table.frame[name].str.isalpha() & ~is_missing(table.frame[name])).any()]
    styles = pd.Series([_style(name) for name in named], named)
    usual = styles.mode().iloc[-1]
    odd = list(styles.index[(styles != usual) | (styles == "")]) or in_words * (len(in_words) < len(named))
    if odd := [name for name in odd if name not in traits]:
        yield f"nothing shows that {_listed(odd)} should be among them"
    first, last = (table.frame.columns.get_loc(name) for name in (sites[0], sites[-1]))
    if between := [name for name in table.frame.columns[first:last] if name in others]:
        yield f"they do not stand together: {_listed(between)}, left out, is among them"
    alike = [name for name in others if _style(name) == usual or dam_name(name) in DAMS]
    if missed := [name for name in alike if name not in between and _could_be_a_site(table, name)]:
        yield f"{_listed(missed)}, left out, may be a site too"


def _doubts_of_order(sites: list[str]) -> Iterator[str]:
    """Programs sort columns by name, which puts S10 before S2 and BON before LGR."""
    series: dict[str, list[float]] = {}
    for name in sites:
        if number := re.search(_DIGITS, name):
            series.setdefault(re.sub(_DIGITS, "#", name).upper(), []).append(float(number[0]))
    names = [name.upper() for name in sites if len(name) > 1 and name.isalpha() and not has_word(name, _RELEASE)]
    runs_downstream = all(dam_name(name) in DAMS for name in names) and not order_faults(names, "juvenile")
    is_misnumbered = any(each not in (sorted(each), sorted(each, reverse=True)) for each in series.values())
    if is_misnumbered or (order_faults(sites, "juvenile") and order_faults(sites, "adult")):
        yield "fish may not pass them in that order"
    elif len(kms := [float(found[1]) for found in map(_RIVER_KM.fullmatch, sites) if found]) > 1 and kms[0] < kms[-1]:
        yield "they run upstream, and fish may not pass them in that order"
    elif len(names) > 2 and names == sorted(names) and not runs_downstream:
        yield "they are in alphabetical order, and fish may not pass them in that order"


def _describes_fish(name: str) -> bool:
    return has_word(name, _TRAIT) or (names_a_measurement(name) and not _RIVER_KM.fullmatch(name))


def _is_release(table: Table, name: str) -> bool:
    return has_word(name, _RELEASE) and bool((sightings(table.frame[name]) == 1).all())


def _style(name: str) -> str:
    """What the names of a run of sites share: they are codes, or one word with a number or letter. Else nothing."""
    if dam_name(name) in DAMS or re.fullmatch(r"[A-Z][A-Z\d]{0,5}|[a-z]", name):
        return "CODE"
    if lettered := _LETTERED.fullmatch(name):
        return lettered[1]
    return re.sub(_DIGITS, "#", name) if re.search(r"\d", name) else ""


def _could_be_a_site(table: Table, name: str) -> bool:
    """A site's column may hold a count of reads or a time, and then 0 or nothing for a miss."""
    cells = table.frame[name]
    return not names_a_measurement(name) and bool((is_missing(cells) | (cells == "0")).any())


def _holds_measurements(table: Table, name: str) -> bool:
    values = pd.to_numeric(table.frame[name].str.replace(",", "."), errors="coerce").dropna()
    if names_a_measurement(name) and not any(dam_name(word) in DAMS for word in words(name)):
        if is_dated(table.frame[name]).any():
            return True
        values = values[values != 0]  # 0 stands in for the fish that never came back
    return bool((~values.isin(range(30))).mean() > 0.5)


def _listed(names: Sequence[str]) -> str:
    return ", ".join(f"'{name}'" for name in names)
