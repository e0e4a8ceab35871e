"""ROSTER's model-definition XML, as the arguments of a `LifeCycle`."""

import itertools
import math
import re
from collections import defaultdict
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from defusedxml import DefusedXmlException, ElementTree

from bayes_rr.data.tables.text import read_text
from bayes_rr.errors import InputError, suggest
from bayes_rr.families.lifecycle import design as d
from bayes_rr.families.lifecycle.design import Design, name
from bayes_rr.families.lifecycle.parameters import parameters
from bayes_rr.files import PathLike

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

_ELEMENTS = ("equate", "fix", "initialSeeds", "transportEffectExtent", "bargeSurvival", "untaggedTransport", "validate")


@dataclass(frozen=True)
class RosterModel:
    """A file's departures from the full model, in which every transport group has its own adult parameters."""

    path: str
    root: "Element"

    @classmethod
    def read(cls, path: PathLike) -> "RosterModel":
        # The text is already decoded, so a declared encoding no longer holds.
        text = re.sub(r"^\s*<\?xml[^>]*\?>", "", read_text(path).text)
        try:
            root = ElementTree.fromstring(text, forbid_dtd=True)
        except DefusedXmlException:
            raise InputError(
                f"{path} declares a DTD or entities, which a model definition never needs. Remove them."
            ) from None
        except ElementTree.ParseError as error:
            raise InputError(f"{path} is not well-formed XML: {error}. Mend that line.") from None
        faults = [
            f"<{child.tag}> is unknown. {suggest(child.tag, _ELEMENTS)}" for child in root if child.tag not in _ELEMENTS
        ]
        if root.tag != "roster" or len(root.findall("validate")) != 1:
            faults.append("It needs a <roster> element that holds one <validate> element.")
        faults += [
            f"<{parent.tag}> holds <{child.tag}>, but only <param> belongs there."
            for parent in root
            for child in parent
            if parent.tag in ("fix", "equate") and child.tag != "param"
        ]
        if faults:
            raise InputError(f"{path} is not a ROSTER model definition:", faults)
        return cls(str(path), root)

    def sizes(self) -> tuple[int, ...]:
        """The numbers of juvenile sites, adult sites and age classes."""
        tags = ("juvenileSites", "adultSites", "ageClasses")
        return tuple(int(self._number(self.root.findtext(f"validate/{tag}"), tag)) for tag in tags)

    def barge_survival(self) -> Any:
        if (element := self.root.find("bargeSurvival")) is None:
            return None
        return self._uncertain(element.findtext("value"), element.findtext("variance", "0"), "bargeSurvival")

    def untagged_transport(self, juvenile: list[str]) -> dict[str, Any] | None:
        if (element := self.root.find("untaggedTransport")) is None:
            return None
        values, variances = (
            element.findtext("values", "").split(),
            element.findtext("variances", "0 " * len(juvenile)).split(),
        )
        if not len(values) == len(variances) == len(juvenile):
            raise InputError(f"{self.path}: <untaggedTransport> needs {len(juvenile)} values and as many variances.")
        return {
            site: self._uncertain(value, variance, "untaggedTransport")
            for site, value, variance in zip(juvenile, values, variances, strict=True)
        }

    def constraints(self, design: Design) -> tuple[dict[str, float], list[list[str]], list[str]]:
        """`fix`, `equate` and notes. Names of parameters that these data have no use for still link the others."""
        names, exists = _names(design), {parameter.name for parameter in parameters(design)}
        sets = {key: {key} for key in names}
        for element in self.root.findall("equate"):
            joined = set().union(*(sets[key] for key in self._params(element, names)))
            sets |= dict.fromkeys(joined, joined)
        fixed: dict[str, float] = {}
        for element in self.root.findall("fix"):
            value = self._number(element.get("value"), "fix value")
            for key in [member for named in self._params(element, names) for member in sets[named]]:
                if fixed.setdefault(key, value) != value:
                    raise InputError(f"{self.path} fixes {key} at both {fixed[key]:g} and {value:g}. Remove one.")
        for key, value in fixed.items():
            if value and key[0] in "ct" and names[key][0] not in exists:
                raise InputError(f"{self.path} fixes {key} at {value:g}, but no fish in the data met that event.")
        fix = {names[key][0]: value for key, value in fixed.items() if names[key][0] in exists}
        tied = {tuple(sorted({names[key][0] for key in keys} & exists - set(fix))) for keys in sets.values()}
        equate = [list(members) for members in sorted(tied) if len(members) > 1]
        listed = ", ".join(f"{key} = {value:g}" for key, value in fix.items()) or "none"
        note = (
            f"{self.path} equates {len(equate)} sets of parameters and fixes {listed}. Its extent of transport "
            "effects ties nothing by itself, and any initial values are not needed."
        )
        return fix, equate, [note]

    def _params(self, element: "Element", names: dict[str, list[str]]) -> list[str]:
        keys = [(param.text or "").strip().lower() for param in element]
        for key, param in zip(keys, element, strict=True):
            if key not in names:
                raise InputError(
                    f"{self.path} names the parameter '{param.text}', which is unknown. {suggest(key, names)}"
                )
            if len(names[key]) > 1:
                raise InputError(
                    f"{self.path}: '{param.text}' could be {' or '.join(names[key])}. Use `fix` and `equate`."
                )
        return keys

    def _number(self, text: str | None, what: str) -> float:
        try:
            if math.isfinite(number := float(text or "")):
                return number
        except ValueError:
            pass
        raise InputError(f"{self.path}: {what} must be a number; got {text!r}.")

    def _uncertain(self, value: str | None, variance: str | None, what: str) -> Any:
        """A number, or the Beta distribution with this mean and variance."""
        mean, spread = self._number(value, what), self._number(variance, what)
        if spread == 0:
            return mean
        if not 0 < spread < mean * (1 - mean):
            raise InputError(
                f"{self.path}: no probability has the mean {mean:g} and variance {spread:g}. Mend <{what}>."
            )
        size = mean * (1 - mean) / spread - 1
        return {"distribution": "Beta", "alpha": mean * size, "beta": (1 - mean) * size}


def _names(design: Design) -> dict[str, list[str]]:
    """Each ROSTER name, in lower case, with what it can mean. Sites are numbered straight through from 1."""
    names: dict[str, list[str]] = defaultdict(list)
    first_adult = len(design.juvenile) + 1
    for number, site in enumerate(design.juvenile, 1):
        for family in ("S", "p", "c", "t"):
            names[f"{family.lower()}{number}"].append(name(family, site))
        for age in design.ages:
            names[f"r{number}{age}"].append(name("R", site, age))
    groups = [
        ("c", "", d.IN_RIVER),
        *(("t", str(n), d.transport_group(site)) for n, site in enumerate(design.juvenile, 1)),
    ]
    for age in design.ages:
        names[f"sc{first_adult}{age}"].append(name("ocean", age))
    for (letter, suffix, group), age, position in itertools.product(groups, design.ages, range(len(design.adult))):
        is_last = position == len(design.adult) - 1
        for kind in ["S"] * (position > 0) + ["p", "c"] * (not is_last):
            key = (
                f"lambda{letter}{age}{suffix}"
                if is_last
                else f"{kind.lower()}{letter}{first_adult + position}{age}{suffix}"
            )
            names[key].append(design.adult_quantity(kind, position, age, group).name if group in design.groups else key)
    return dict(names)
