"""What a regression reads of each row, what it stores of that, and its design.

A stored row is the factors, the target, any offset, and then any weight and label.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

from halfwidth.models import limits
from halfwidth.models.encoding.columns import Column, Design, Domain, Level
from halfwidth.models.encoding.intake import Intake, Step
from halfwidth.models.encoding.terms import Source, TermDesign, in_order
from halfwidth.models.errors import InvalidError, listed, shown
from halfwidth.models.language import expressions
from halfwidth.models.language.expressions import Call, Constant, Expression, Name
from halfwidth.models.language.formulas import Factor, Formula

_TRUTH: tuple[Level, ...] = (False, True)


class Variables(NamedTuple):
    factors: Intake
    target: Intake
    design: Design


def of_features(features: Sequence[Column], target: Column, *, intercept: bool) -> Variables:
    return Variables(
        factors=Intake.of(features), target=Intake.of([target]), design=Design(features, intercept=intercept)
    )


def offset(exposure: str | None, added: str | None) -> Intake:
    """The logarithm of the exposure, plus the offset's own column."""
    if not exposure:
        return Intake.of([Column(added, domain="offset")] if added else [])
    inputs, total = [Column(exposure, domain="exposure")], Call("log", (Name(exposure),))
    if added:
        inputs, total = [*inputs, Column(added, domain="offset")], Call("+", (total, Name(added)))
    return Intake(inputs=tuple(inputs), steps=(Step(Column("(offset)", domain="offset"), total),))


def _known(formula: Formula, declared: Sequence[Column]) -> dict[str, Column]:
    """The declared columns, and those that the formula shows to have levels. These are learnt."""
    known = {column.name: column for column in declared}
    factors = [factor for term in (*formula.terms, [formula.target]) for factor in term if factor]
    used = {name for factor in factors for name in expressions.names(factor.expression)}
    if unused := [name for name in known if name not in used]:
        raise InvalidError(f"features declares {listed(unused)}, which the formula does not use.")
    for factor in factors:
        if factor.is_wrapped and isinstance(factor.expression, Name):
            levels = (
                []
                if (level := factor.reference) is None
                else [level if isinstance(level, str) or level % 1 else int(level)]
            )
            known.setdefault(name := factor.expression.name, Column.learning(name, levels, limits.DEFAULT_LEVELS))
    for part in (part for factor in factors for part in expressions.parts(factor.expression)):
        match part:
            case Call("==" | "!=", (Name(name), Constant(str())) | (Constant(str()), Name(name))):
                known.setdefault(name, Column.learning(name, (), limits.DEFAULT_LEVELS))
    return known


def to_average(formula: Formula, declared: Sequence[Column]) -> Intake:
    """A column for each term. A comparison is one column, of 0 and 1."""
    known, steps = _known(formula, declared), []
    for term in formula.terms:
        first, *others = parts = [_step(factor, known, set()) for factor in term]
        name = ":".join(factor.name for factor in term)
        if not (others or first.expression):
            steps.append(first)
        elif any(part.column.levels and not part.expression for part in parts):
            raise InvalidError(f"formula: {shown(name)} has a categorical factor. For a mean at each level, use `by`.")
        else:
            product = reduce(lambda left, right: Call("*", (left, right)), (factor.expression for factor in term))
            steps.append(Step(Column(name), product))
    if not steps:
        raise InvalidError("formula: it has no term to average.")
    return _intake(steps, known)


def of_formula(formula: Formula, declared: Sequence[Column], domain: Domain, *, intercept: bool) -> Variables:
    assert formula.target is not None
    known, factors = _known(formula, declared), list(dict.fromkeys(factor for term in formula.terms for factor in term))
    if formula.target in factors:
        raise InvalidError(f"formula: the target {shown(formula.target.name)} is among the terms as well.")
    wrapped = {factor.expression for factor in factors if factor.is_wrapped}
    steps = {factor: _step(factor, known, wrapped) for factor in factors}
    ordered = in_order(formula.terms, {factor: not step.column.levels for factor, step in steps.items()})
    stored = {steps[factor].column: steps[factor] for group in ordered for term in group for factor in term}
    places = {column: at for at, column in enumerate(stored)}
    sources = {
        factor: Source(places[step.column], step.column.levels, _reference(factor, step.column))
        for factor, step in steps.items()
    }
    design: Design = TermDesign(formula.terms, sources, intercept=intercept)
    if max(map(len, formula.terms), default=0) == 1 and len(stored) == len(factors):
        # With no interaction, the usual design is faster.
        named = [replace(steps[factor].column, name=factor.name) for group in ordered for (factor,) in group]
        design = usual if (usual := Design(named, intercept=intercept)).names == design.names else design
    marked = (factor for factor in factors if any(f"{factor.name}[T." in name for name in design.names))
    design.references = {steps[factor].column.name: sources[factor].reference for factor in marked}
    products = tuple(
        (":".join(factor.name for factor in term), numbers)
        for term in formula.terms
        if len(numbers := [sources[factor].column for factor in term if not sources[factor].levels]) > 1
    )
    return Variables(
        factors=replace(_intake(list(stored.values()), known), products=products),
        target=_target(formula.target, known, domain),
        design=design,
    )


def _intake(steps: Sequence[Step], known: Mapping[str, Column]) -> Intake:
    names = [name for step in steps for name in expressions.names(step.expression or Name(step.column.name))]
    inputs = tuple(known.get(name, Column(name, is_feature=True)) for name in dict.fromkeys(names))
    return Intake(inputs=inputs, steps=tuple(steps))


def _target(target: Factor, known: Mapping[str, Column], domain: Domain) -> Intake:
    if isinstance(target.expression, Name) and target.expression.name not in known:
        return Intake.of([Column(target.expression.name, domain=domain)])
    _check_levels_are_compared(target.expression, known)
    return _intake([Step(Column(target.name, domain=domain), target.expression)], known)


def _step(factor: Factor, known: Mapping[str, Column], wrapped: set[Expression]) -> Step:
    expression = factor.expression
    if isinstance(expression, Name):
        column = known.get(expression.name, Column(expression.name, is_feature=True))
        if factor.is_wrapped and not column.levels:
            raise InvalidError(
                f"formula: {shown(factor.name)} has levels, but features has it as a number. Leave it out there."
            )
        # Where C(hour) is in the formula, a bare hour is still the number.
        if factor.is_wrapped or not (column.has_numeric_levels and expression in wrapped):
            return Step(column)
    _check_levels_are_compared(expression, known)
    if factor.is_wrapped and not expressions.is_boolean(expression):
        raise InvalidError(f"formula: C() takes a column or a comparison, and {shown(factor.name)} has neither.")
    levels = _TRUTH if expressions.is_boolean(expression) else ()
    return Step(Column(factor.name, levels), expression)


def _check_levels_are_compared(expression: Expression, known: Mapping[str, Column]) -> None:
    """Text, in a column or in quotes, can only be compared with the other."""

    def compared(part: Expression) -> Expression | None:
        match part:
            case Call("==" | "!=", (Name(name), Constant(str(level))) | (Constant(str(level)), Name(name))):
                column = known.get(name, Column(name))
                if not column.levels:
                    raise InvalidError(
                        f"formula: {shown(name)} is compared with text, so declare its levels in features."
                    )
                if column.declared is None and level not in map(str, column.levels):
                    raise InvalidError(
                        f"formula: {shown(name)} has no level {shown(level)}. It has {listed(column.levels)}."
                    )
                return part
            case Constant(str(text)):
                raise InvalidError(f"formula: the text {shown(text)} can only be compared with a categorical column.")
            case Name(name) if name in known and known[name].levels and not known[name].has_numeric_levels:
                raise InvalidError(
                    f'formula: {shown(name)} is categorical, so it can only be compared, as in I(g == "a").'
                )
        return None

    expressions.rewritten(expression, compared)


def _reference(factor: Factor, column: Column) -> int:
    if factor.reference is None:
        return 0
    levels = column.levels[: column.declared]
    if factor.reference not in levels:
        raise InvalidError(f"formula: the reference in {shown(factor.name)} is not among the levels {listed(levels)}.")
    return levels.index(factor.reference)
