"""From a formula's text to its terms. Nothing in the text is evaluated as code."""

import re
from dataclasses import dataclass, field
from typing import NoReturn

from bayes_rr.errors import InputError, suggest
from bayes_rr.modelling.formulas import (
    TRANSFORMS,
    Call,
    Factor,
    Formula,
    Term,
    Varying,
    columns_in,
    declared_category,
    spell,
)

_TOKEN = re.compile(r"\s*([A-Za-z_][A-Za-z0-9_]*|[0-9]+|\*(?!\*)|[-+:|(),])")
_LONGEST = 500
_DEEPEST = 40
_MOST_TERMS = 1_000


def parse_formula(family: str, text: object) -> Formula:
    if not isinstance(text, str) or not text.strip(" ~") or len(text) > _LONGEST:
        raise InputError(f'The formula for {family} must be short text, such as "site + (1|year)"; got {text!r}.')
    text = text.strip().removeprefix("~").strip()
    parser = _Parser(Formula(family, text, (), frozenset(), frozenset()))
    found = parser.whole()
    factors = [factor for term in (*found.terms, *(each.term for each in found.varying)) for factor in term]
    declared = {column for factor in factors if (column := declared_category(factor))}
    between = {column for each in found.varying for column in each.between}
    years = {factor for factor in factors if isinstance(factor, str) and factor.lower() == "year"}
    transformed = [factor for factor in factors if isinstance(factor, Call) and not declared_category(factor)]
    as_numbers = frozenset(column for factor in transformed for column in columns_in(factor))
    used = {*between, *(column for factor in factors for column in columns_in(factor))}
    columns = tuple(token for token in dict.fromkeys(parser.tokens) if token in used)
    categories = frozenset(declared | between | years)
    terms, varying, doubts = tuple(found.terms), tuple(found.varying), tuple(parser.doubts)
    return Formula(family, text, columns, as_numbers, categories, terms, varying, doubts)


@dataclass
class _Sum:
    """Distinct terms in the order written. `no_intercept` is set by a 0 or a -1."""

    terms: list[Term] = field(default_factory=list)
    varying: list[Varying] = field(default_factory=list)
    no_intercept: bool = False

    def add(self, other: "_Sum") -> None:
        if other.no_intercept:
            self.remove(_Sum([()]))
        self.no_intercept &= () not in other.terms
        terms = {frozenset(term): term for term in self.terms}
        for term in other.terms:
            terms.setdefault(frozenset(term), term)
        self.terms = list(terms.values())
        for each in other.varying:
            self.varying += [each] * (_key(each) not in map(_key, self.varying))

    def remove(self, other: "_Sum") -> None:
        if other.no_intercept:
            self.add(_Sum([()]))
        self.no_intercept |= () in other.terms
        gone = set(map(frozenset, other.terms))
        self.terms = [term for term in self.terms if frozenset(term) not in gone]
        self.varying = [each for each in self.varying if _key(each) not in map(_key, other.varying)]

    def with_intercept(self) -> "_Sum":
        return _Sum([()] * (not self.no_intercept) + [term for term in self.terms if term], self.varying)


def _key(varying: Varying) -> tuple[frozenset[Factor], frozenset[str]]:
    return frozenset(varying.term), frozenset(varying.between)


class _Parser:
    """Recursive descent. From the loosest to the tightest, the operators are |, then + and -, then *, then :."""

    def __init__(self, formula: Formula) -> None:
        self._formula, self._at, self._depth = formula, 0, 0
        self.tokens: list[str] = []
        self.doubts: list[str] = []
        text, position = formula.text, 0
        while position < len(text):
            if not (token := _TOKEN.match(text, position)):
                raise formula.refusal(
                    f"cannot be read from '{text[position:].strip()}'. Use column names (letters, digits and _), "
                    f"+ - : * |, and the transforms {', '.join(TRANSFORMS)}."
                )
            self.tokens.append(token[1])
            if text[token.end() :].lstrip().startswith("(") and token[1].isidentifier() and token[1] not in TRANSFORMS:
                raise InputError(
                    f"The formula for {formula.family} calls '{token[1]}', which is not a transform. "
                    + suggest(token[1], TRANSFORMS)
                )
            position = token.end()

    def whole(self) -> _Sum:
        found = self._sum()
        if self._take("|"):
            if {"+", "-"} & set(self.tokens):
                self._refuse("it is unclear what the | applies to. Put it in brackets, as in site + (1|year)")
            found = self._varying(found)
        self._expect("")
        return found.with_intercept()

    def _sum(self) -> _Sum:
        found, sign = _Sum(), self._take("+") or "+"
        while sign:
            part, before = self._product(), set(map(frozenset, found.terms))
            if sign == "+":
                found.add(part)
            else:
                found.remove(part)
                if all(part.terms) and part.terms and before.isdisjoint(map(frozenset, part.terms)):
                    name = ":".join(map(spell, part.terms[0]))
                    self.doubts.append(
                        f"takes out the term {name}, which it does not have. Delete that part or, for a difference "
                        "between numbers, write it inside a transform, as in center(a - b)."
                    )
            sign = self._take("+", "-")
        return found

    def _product(self) -> _Sum:
        found = self._interaction()
        while self._take("*"):
            other = self._interaction()
            both = self._crossed(found, other)
            found.add(other)
            found.add(both)
        return found

    def _interaction(self) -> _Sum:
        found = self._operand()
        while self._take(":"):
            found = self._crossed(found, self._operand())
        return found

    def _crossed(self, left: _Sum, right: _Sum) -> _Sum:
        if left.varying or right.varying or left.no_intercept or right.no_intercept:
            self._refuse("a 0, a -1 or a group effect cannot be part of an interaction. Add it with +")
        if len(left.terms) * len(right.terms) > _MOST_TERMS:
            self._refuse(f"it has more than {_MOST_TERMS:,} terms. Cross fewer columns")
        if len(left.terms) == len(right.terms) == 1 and (twice := [f for f in left.terms[0] if f in right.terms[0]]):
            name = spell(twice[0])
            self.doubts.append(
                f"crosses {name} with itself, which is {name} and not its square. Write it once or, for a curve, "
                f"write poly({name}, 2)."
            )
        found = _Sum()
        found.add(_Sum([tuple(dict.fromkeys(a + b)) for a in left.terms for b in right.terms]))
        return found

    def _operand(self) -> _Sum:
        if self._take("("):
            found = self._sum()
            found = self._varying(found) if self._take("|") else found
            self._expect(")")
            return found
        negative = self._take("-")
        factor = self._factor()
        if factor in (0, 1):
            return _Sum([()]) if bool(factor) != bool(negative) else _Sum(no_intercept=True)
        if negative or not any(columns_in(factor)):
            self._refuse(f"{negative}{spell(factor)} is not a term. Do sums inside a transform, as in center(2 * flow)")
        return _Sum([(factor,)])

    def _varying(self, effects: _Sum) -> _Sum:
        groups = self._sum()
        between = [tuple(declared_category(f) or f for f in term) for term in groups.terms]
        columns = [tuple(factor for factor in term if isinstance(factor, str)) for term in between]
        if effects.varying or groups.varying or groups.no_intercept or columns != between or not all(columns):
            self._refuse("only column names may follow |, and a group effect has one |")
        return _Sum(varying=[Varying(term, each) for term in effects.with_intercept().terms for each in columns])

    def _factor(self) -> Factor:
        token = self._next
        if not (token.isdigit() or token.isidentifier()):
            self._unexpected()
        self._at += 1
        if token.isdigit():
            return int(token) if len(token) < 16 else self._refuse(f"{token} is too large")
        if not self._take("("):
            return token
        arguments = [self._arithmetic()]
        while self._take(","):
            arguments.append(self._arithmetic())
        self._expect(")")
        if len(arguments) > 1 + TRANSFORMS[token] or not all(isinstance(each, int) for each in arguments[1:]):
            self._refuse(f"{token} takes one column{' and a degree, as in poly(flow, 2)' * (token == 'poly')}")
        return Call(token, tuple(arguments))

    def _arithmetic(self) -> Factor:
        found = self._multiplied()
        while sign := self._take("+", "-"):
            found = Call(sign, (found, self._multiplied()))
        return found

    def _multiplied(self) -> Factor:
        found = self._signed()
        while self._take("*"):
            found = Call("*", (found, self._signed()))
        return found

    def _signed(self) -> Factor:
        if sign := self._take("+", "-"):
            return Call(sign, (self._signed(),))
        if not self._take("("):
            return self._factor()
        found = self._arithmetic()
        self._expect(")")
        return found

    @property
    def _next(self) -> str:
        return self.tokens[self._at] if self._at < len(self.tokens) else ""

    def _take(self, *wanted: str) -> str:
        if (token := self._next) not in wanted:
            return ""
        self._at += 1
        self._depth += (token == "(") - (token == ")")
        if self._depth > _DEEPEST:
            self._refuse("it has too many brackets")
        return token

    def _expect(self, wanted: str) -> None:
        if self._next != wanted:
            self._unexpected()
        self._take(wanted)

    def _unexpected(self) -> NoReturn:
        self._refuse(f"'{self._next}' is out of place" if self._next else "it ends too soon")

    def _refuse(self, cause: str) -> NoReturn:
        raise self._formula.refusal(f"cannot be used: {cause}.")
