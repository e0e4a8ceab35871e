"""Every course that a fish can take, listed one by one from the models' description, without the package."""

from collections import defaultdict
from typing import NamedTuple

VARIANTS = ["0", "1", "2", "3a", "3b", "4", "5a", "5b", "5c", "6"]


class Fish(NamedTuple):
    at: str = "R"
    heard: str = "R"
    chance: float = 1.0
    fell: bool = False  # ever
    recently: bool = False  # on the way to this dam, or to the tributary above it
    visited: bool = False  # the tributary just below this dam
    owes_mark: bool = False


def dam_of(site):
    return 0 if site == "R" else int(site.strip("DBT"))


def sites_of(variant, dams, no_receiver):
    sites = ["T0", *(site for k in range(1, dams + 1) for site in (f"D{k}B", f"D{k}T", f"T{k}"))]
    sites = [site for site in sites if site not in no_receiver]
    if variant in ("0", "1"):
        sites = [site for site in sites if site[0] == "D" and (variant == "1" or site[-1] == "T")]
    return ["R", *sites]


def moves(fish, variant, sites, values):
    """Each way on, as the fish on arrival."""
    if fish.at[0] == "T" and variant in ("2", "4"):
        return
    visit = "T" if fish.visited and variant in ("3b", "5b", "5c", "6") else ""
    if fish.recently:
        memory = "F"
    elif fish.fell and variant in ("4", "5a", "5c"):
        memory = "F" + visit
    else:
        memory = visit
    for site in sites[sites.index(fish.at) + 1 :]:
        onward = fish._replace(at=site)
        if dam_of(site) > dam_of(fish.at):
            onward = onward._replace(recently=False, visited=fish.at[0] == "T")
        ascent = site[0] == "D" and dam_of(site) == dam_of(fish.at)
        step = f"[{fish.at},{site}]"
        if variant[0] in "456" and not (fish.fell or ascent) and dam_of(fish.at) < dam_of(sites[-1]):
            if fish.at == "R":
                usual, fallen = values["Phi" + step], values["PhiF" + step]
            else:
                f = values[f"f{visit}[{fish.at}]"]
                usual, fallen = (1 - f) * values[f"phi{visit}{step}"], f * values[f"phiF{visit}{step}"]
            yield onward._replace(chance=fish.chance * usual)
            yield onward._replace(chance=fish.chance * fallen, fell=True, recently=True, owes_mark=True)
        else:
            yield onward._replace(chance=fish.chance * values[f"phi{memory}{step}"])
        if site[0] == "D":
            return


def history_probabilities(variant, dams, no_receiver, values, wanted=None):
    """With `wanted`, only courses that can still become one of those histories are followed."""
    sites, found = sites_of(variant, dams, no_receiver), defaultdict(float)
    starts = wanted and {history[:end] for history in wanted for end in range(len(history) + 1)}

    def swim(fish):
        if starts and fish.heard not in starts:
            return
        onward = list(moves(fish, variant, sites, values))
        found[fish.heard] += fish.chance - sum(each.chance for each in onward)
        for each in onward:
            arrive(each)

    def arrive(fish):
        p = 1.0 if fish.at[0] == "T" else values[f"p[{fish.at}]"]
        heard = f"{fish.heard}{' FB' * fish.owes_mark} {fish.at}"
        delta = values.get(f"delta[{fish.at}]", 0.0)
        if delta:
            found[heard + " C"] += fish.chance * p * delta
        swim(fish._replace(heard=heard, chance=fish.chance * p * (1 - delta), owes_mark=False))
        if p == 1:
            return
        missed = fish._replace(chance=fish.chance * (1 - p))
        if fish.owes_mark and not (fish.at[-1] == "B" and fish.at[:-1] + "T" in sites):
            found[fish.heard] += missed.chance
        else:
            swim(missed)

    swim(Fish())
    return dict(found)


def courses(variant, dams, no_receiver, values):
    """Each whole course with its probability, whatever the receivers hear."""
    sites = sites_of(variant, dams, no_receiver)

    def follow(fish, path):
        onward = list(moves(fish, variant, sites, values))
        yield path, fish.chance - sum(each.chance for each in onward)
        for each in onward:
            yield from follow(each, (*path, each.at))

    return list(follow(Fish(), ("R",)))


def random_values(model, rng):
    """Valid values for every parameter."""
    values = {}
    for name, prior in model.parameters()["prior"].items():
        if prior == "fixed at 1":
            values[name] = 1.0
        elif not name.startswith("sd["):
            values[name] = rng.uniform(0.1, 0.9)
    exits = defaultdict(list)
    for name in values:
        if "," in name:
            exits["R" if "[R," in name else name.partition(",")[0]].append(name)
    for names in exits.values():
        values |= dict(zip(names, rng.dirichlet([3] * len(names) + [1]).tolist(), strict=False))
    return values
