"""The records of what was done with a fish in hand, which are the same in every family."""


def returned_at(site: str) -> str:
    return f"to river at {site}"


def removed_at(site: str) -> str:
    return f"removed at {site}"


def transported_at(site: str) -> str:
    return f"transported at {site}"
