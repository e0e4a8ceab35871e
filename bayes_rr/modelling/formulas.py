"""A formula as terms and factors. Their names are spelt for people, and never read back."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from bayes_rr.errors import InputError

# Each transform, and how many whole numbers may follow its first argument.
TRANSFORMS = {"C": 0, "center": 0, "scale": 0, "poly": 2, "log": 0, "exp": 0, "sqrt": 0}


@dataclass(frozen=True)
class Call:
    """A transform, or one of + - * inside a transform."""

    function: str
    arguments: tuple["Factor", ...]


# A column by its name, a whole number, or a function of those.
type Factor = str | int | Call
# The product of some factors. That of none is the intercept.
type Term = tuple[Factor, ...]


class Varying(NamedTuple):
    """A term whose effect varies between the combinations of some columns."""

    term: Term
    between: tuple[str, ...]


@dataclass(frozen=True)
class Formula:
    """The right-hand side of a formula for one family of parameters.

    `doubts` are the places where it may not mean what its writer thinks, each with a remedy.
    """

    family: str
    text: str
    columns: tuple[str, ...]
    as_numbers: frozenset[str]
    as_categories: frozenset[str]
    terms: tuple[Term, ...] = ()
    varying: tuple[Varying, ...] = ()
    doubts: tuple[str, ...] = ()

    @property
    def has_group_effects(self) -> bool:
        return bool(self.varying)

    def has_term(self, column: str) -> bool:
        """Whether a column is a fixed term by itself."""
        return (column,) in self.terms or (Call("C", (column,)),) in self.terms

    def refusal(self, cause: str) -> InputError:
        return InputError(f"The formula for {self.family}, '{self.text}', {cause}")


def declared_category(factor: Factor) -> str | None:
    """The column, if the factor is C(column)."""
    match factor:
        case Call("C", (str(column),)):
            return column
    return None


def spell(factor: Factor) -> str:
    """A factor in one standard spelling, with only the brackets that change its value."""
    if not isinstance(factor, Call):
        return str(factor)
    if factor.function in TRANSFORMS:
        return f"{factor.function}({', '.join(map(spell, factor.arguments))})"
    *left, right = factor.arguments
    before = "".join(f"{_bracketed(each) if factor.function == '*' else spell(each)} " for each in left)
    after = spell(right) if factor.function == "+" and left else _bracketed(right)
    return f"{before}{factor.function}{' ' * len(left)}{after}"


def _bracketed(factor: Factor) -> str:
    is_sum = isinstance(factor, Call) and factor.function in ("+", "-") and len(factor.arguments) == 2
    return f"({spell(factor)})" if is_sum else spell(factor)


def columns_in(factor: Factor) -> Iterator[str]:
    if isinstance(factor, str):
        yield factor
    for argument in factor.arguments if isinstance(factor, Call) else ():
        yield from columns_in(argument)
