"""Options on phi and p at the last gates, where by default the two are one parameter, lambda."""

from collections.abc import Iterator, Mapping
from typing import Any

from bayes_rr.errors import Caution
from bayes_rr.families.network.design import Design
from bayes_rr.modelling.family import Arguments
from bayes_rr.modelling.specification import matches, tidy

_NAMING = ("formulas", "equate", "fix", "priors", "sum_to_one", "assume")
_LISTED = 4


def formulas_separate_ends(options: Arguments) -> bool:
    """Whether formulas should reach the last occasion, as in CJS. Whoever names lambda has chosen to keep it."""
    named = [name for given in (options, options.get("mle")) for key in _NAMING for name in _named(given, key)]
    return not {"phi", "p"}.isdisjoint(_named(options, "formulas")) and not any(n.startswith("lambda") for n in named)


def skipped_ends(design: Design, is_open: bool, options: Arguments) -> list[Caution]:
    """The options that would set a last gate's phi or p, if it had them, and so leave its lambda free.

    `is_open` is false once the user has chosen, with `separate_ends`.
    """
    named = {key: list(_named(options, key)) for key in ("formulas", "equate", "fix")}
    free = [
        (site, gate)
        for site, gate in design.reaches
        if is_open
        and design.hides_detection(gate)
        and not any(matches(name, design.parameter(site, gate)) for names in named.values() for name in names)
    ]
    found = []
    for key, names in named.items():
        # A fixed p only renames the last phi as lambda. It ties nothing to it.
        parts = ["phi[{0},{1}]"] if key == "fix" else ["phi[{0},{1}]", "p[{1}]"]
        hits = [(n, reach) for n in names for reach in free if any(matches(n, part.format(*reach)) for part in parts)]
        if skipped := list(dict.fromkeys(design.parameter(*reach) for _, reach in hits)):
            found.append(
                Caution.that(
                    f"`{key}` for {' and '.join(dict.fromkeys(name for name, _ in hits))} does not reach "
                    f"{', '.join(skipped[:_LISTED])}{', ...' * (len(skipped) > _LISTED)}: at a last gate, phi and p "
                    "are one parameter. Give separate_ends=True to reach them, or separate_ends=False to keep lambda."
                )
            )
    return found


def _named(options: Any, key: str) -> Iterator[str]:
    """The names and patterns in an option. One of the wrong shape is refused elsewhere."""
    given = options.get(key) if isinstance(options, Mapping) else None
    for each in given if isinstance(given, Mapping | list | tuple) else ():
        yield from map(tidy, each if isinstance(each, list | tuple) else [each])
