"""ROSTER's capture histories: a code for each juvenile site, then one for each adult site."""

from collections.abc import Sequence
from typing import NamedTuple

from bayes_rr.modelling.observations import HistoryError

UNSEEN, RETURNED, REMOVED, TRANSPORTED = "0123"
AGE_LETTERS = "ABCDE"
MAX_AGES = len(AGE_LETTERS)


class Fish(NamedTuple):
    """The two halves of a history."""

    juvenile: str
    adult: str

    @property
    def history(self) -> str:
        return self.juvenile + self.adult

    @property
    def age(self) -> int | None:
        """The age class at return, if the fish was seen as an adult."""
        seen = self.adult.strip(UNSEEN)
        return AGE_LETTERS.index(seen[0].upper()) + 1 if seen else None

    @property
    def transported_at(self) -> int | None:
        return self.juvenile.index(TRANSPORTED) if TRANSPORTED in self.juvenile else None

    def censored_at(self, site: int) -> "Fish":
        """Removed at a juvenile site, with nothing known after."""
        return Fish((self.juvenile[:site] + REMOVED).ljust(len(self.juvenile), UNSEEN), UNSEEN * len(self.adult))

    def without_return(self) -> "Fish":
        return Fish(self.juvenile, UNSEEN * len(self.adult))


def split(history: str, n_juvenile: int) -> Fish:
    return Fish(history[:n_juvenile], history[n_juvenile:])


def parse(history: str, juvenile_sites: Sequence[str], adult_sites: Sequence[str]) -> Fish:
    """Refuse a history that no design with these sites could give."""
    codes, sites = "".join(history.split()), [*juvenile_sites, *adult_sites]
    if len(codes) != len(sites):
        raise HistoryError(
            f"has {len(codes)} codes, but there are {len(juvenile_sites)} juvenile and {len(adult_sites)} adult sites. "
            "Give one code per site and none for the release, and check that no leading zeros were lost."
        )
    fish = split(codes, len(juvenile_sites))
    for code, site in zip(fish.juvenile, juvenile_sites, strict=True):
        if code not in "0123":
            raise HistoryError(
                f"has '{code}' at the juvenile site {site}. Use 0, 1 (seen), 2 (removed) or 3 (transported)."
            )
    for code, site in zip(fish.adult, adult_sites, strict=True):
        if code not in UNSEEN + AGE_LETTERS + AGE_LETTERS.lower():
            raise HistoryError(f"has '{code}' at the adult site {site}. Use 0, A-E for the age, or a-e if removed.")
    if len(ages := sorted(set(fish.adult.upper()) - {UNSEEN})) > 1:
        raise HistoryError(f"has two ages, {ages[0]} and {ages[1]}. A fish returns at one age: correct either code.")
    for position, code in enumerate(codes):
        later = [
            site for site, after in zip(sites[position + 1 :], codes[position + 1 :], strict=True) if after != UNSEEN
        ]
        if later and (code == REMOVED or code.islower()):
            raise HistoryError(
                f"has a detection at {later[0]} after removal at {sites[position]}. Blank the later codes, or recode "
                "the removal as a release."
            )
    return fish
