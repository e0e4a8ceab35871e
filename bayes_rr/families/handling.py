"""What is done with a fish in hand, and its records, which are the same in every family."""

from dataclasses import replace

from bayes_rr.data.histories import Histories
from bayes_rr.engine.graph import GraphBuilder, Not


def returned_at(site: str) -> str:
    return f"to river at {site}"


def removed_at(site: str) -> str:
    return f"removed at {site}"


def transported_at(site: str) -> str:
    return f"transported at {site}"


def add_removal(builder: GraphBuilder, site: str, node: str | None = None) -> str:
    """Let fish seen at a site be removed, with the chance c[site]. Returns the node at which they arrive.

    The others go on from `node`, which by default has the site's name.
    """
    in_hand, removal = builder.node(f"{node or site} in hand", lossless=True, site=site), f"c[{site}]"
    builder.edge(in_hand, node or site, Not(removal), label=returned_at(site))
    builder.edge(in_hand, builder.node(f"{site} removed", site=site), removal, label=removed_at(site))
    return in_hand


def without_unreleased(data: Histories, pattern: str) -> tuple[Histories, list[str]]:
    """Without the fish that were removed when first seen, whose histories match `pattern`; and the note."""
    unreleased = data.table["history"].str.fullmatch(pattern).to_numpy(bool)
    if not unreleased.any():
        return data, []
    note = f"{data.table['count'][unreleased].sum():,} fish were removed when first seen, and are left out."
    origins = None if data.origins is None else data.origins[~unreleased].reset_index(drop=True)
    return replace(data, table=data.table[~unreleased].reset_index(drop=True), origins=origins), [note]
