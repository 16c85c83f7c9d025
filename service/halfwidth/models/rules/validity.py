"""A rule that could never pass the checks, or would pass them by chance, is refused when it is set."""

from halfwidth.models.errors import InvalidError, listed, shown
from halfwidth.models.results.parameters import Parameters
from halfwidth.models.results.segments.parameters import SegmentParameters
from halfwidth.models.spec.rule import DECISIONS, Member, Rule

_FEWEST_REPLICATES = 10  # bootstrap copies, or batches of a path
_WITH_AN_ESS = ("laser", "cluster")


def check_rule(parameters: Parameters, rule: Rule) -> None:
    for part in rule.parts():
        parameters.estimator.check_method(part.method)
        parameters.checked(part.watched)
        _check_decisions(parameters, part)
        _check_convergence(parameters, part)
        if part.best:
            _check_best(parameters, part.best)
        if part.width or part.best:
            _check_width(parameters, part)


def _check_decisions(parameters: Parameters, rule: Member) -> None:
    roles, decisions = parameters.estimator.roles, rule.given(*DECISIONS, "within")
    if not decisions or rule.watched or (roles.compare and decisions == ["excludes"]):
        return
    if roles.by:
        other = ". Or give it `compare`" if decisions == ["excludes"] else ""
        raise InvalidError(f"Say which `parameters` {decisions[-1]} is about, since this model has segments{other}.")
    if parameters.derived:
        raise InvalidError(
            f"This model has derived parameters, so say which `parameters` {decisions[-1]} is about. An odds ratio, "
            "for one, leaves 0 out even when there is no effect."
        )


def _check_convergence(parameters: Parameters, rule: Member) -> None:
    estimator = parameters.estimator
    if rule.rhat and not estimator.roles.chained:
        raise InvalidError('rhat compares chains. Create the model with a `chain` field, such as "chain": "run".')
    if rule.ess and not (estimator.roles.counted or set(_WITH_AN_ESS) & set(estimator.methods)):
        raise InvalidError("ess needs a model that has the method laser or cluster. Use half_width or relative.")


def _check_width(parameters: Parameters, rule: Member) -> None:
    estimator = parameters.estimator
    method = estimator.check_method(rule.method)
    if rule.relative_sd and not estimator.has_sd:
        raise InvalidError("relative_sd is for the kind mean. Use half_width or relative.")
    if method == "random_scaling":
        raise InvalidError("A rule cannot use random_scaling, whose scale stays random. Choose another method.")
    for name, what, count in (("conb", "copies", estimator.copies), ("batch_means", "batches", estimator.batches)):
        if method == name and count < _FEWEST_REPLICATES:
            raise InvalidError(
                f"A rule on {name} needs at least {_FEWEST_REPLICATES} {what}, and this model has {count}: with fewer "
                f"it stops early by chance. Use more {what}, or name another method in the rule."
            )


def _check_best(parameters: Parameters, name: str) -> None:
    if not isinstance(parameters, SegmentParameters):
        raise InvalidError('best chooses among segments. Create the model with a `by` field, such as "by": "scenario".')
    if parameters.for_all_segments(name) != (name, ""):
        known = [each for each in parameters.own.names if each not in parameters.estimator.hidden]
        raise InvalidError(f"best is {shown(name)}, but must be a parameter that each segment has: {listed(known)}.")
