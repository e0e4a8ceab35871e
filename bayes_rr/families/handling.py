"""What is done with a fish in hand, and its records, which are the same in every family."""

from bayes_rr.engine.graph import GraphBuilder, Not


def returned_at(site: str) -> str:
    return f"to river at {site}"


def removed_at(site: str) -> str:
    return f"removed at {site}"


def transported_at(site: str) -> str:
    return f"transported at {site}"


def add_removal(builder: GraphBuilder, site: str) -> str:
    """Let fish seen at a site be removed, with the chance c[site]. Returns the node at which they arrive."""
    in_hand, removal = builder.node(f"{site} in hand", lossless=True, site=site), f"c[{site}]"
    builder.edge(in_hand, site, Not(removal), label=returned_at(site))
    builder.edge(in_hand, builder.node(f"{site} removed", site=site), removal, label=removed_at(site))
    return in_hand
