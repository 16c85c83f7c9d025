"""The examples in public docstrings run and print what they show, and the documented parameters are the real ones."""

import dataclasses
import doctest
import inspect
import re

import pytest

import halfwidth
import halfwidth_client
from halfwidth.offline import Descent
from halfwidth_client import AsyncClient, AsyncProducer, AsyncRemoteModel, Client, Producer, RemoteModel, results

MIRRORS = {AsyncClient: Client, AsyncRemoteModel: RemoteModel, AsyncProducer: Producer}


def methods(kind):
    return {
        name: getattr(kind, name)
        for name in vars(kind)
        if not name.startswith("_") and inspect.isroutine(getattr(kind, name))
    }


def public():
    """The results are left out: the service makes them, so their constructors are not for users."""
    exported = [getattr(package, name) for package in (halfwidth, halfwidth_client) for name in package.__all__]
    for thing in [*exported, Descent]:
        if thing.__module__ != results.__name__:
            yield thing
            yield from methods(thing).values()


PUBLIC = {thing.__qualname__: thing for thing in public()}
CALLED = {
    name: thing for name, thing in PUBLIC.items() if inspect.isroutine(thing) or inspect.isfunction(thing.__init__)
}
# A mirrored method has the same text as its namesake, so each example is run once.
EXAMPLES = {thing.__doc__: name for name, thing in PUBLIC.items() if ">>>" in (thing.__doc__ or "")}


def entries(thing, section):
    """The unindented lines of a section, up to any type."""
    found = re.search(rf"^{section}\n-+\n(.*?)(?:\n\n|\Z)", inspect.getdoc(thing) or "", re.M | re.S)
    return [line.partition(" : ")[0] for line in (found[1] if found else "").splitlines() if not line.startswith(" ")]


def run(name, text, **names):
    test, report = doctest.DocTestParser().get_doctest(text, names, name, None, 0), []
    outcome = doctest.DocTestRunner(verbose=False).run(test, out=report.append)
    assert outcome.attempted
    assert not outcome.failed, "".join(report)


@pytest.mark.parametrize("name", [name for name in EXAMPLES.values() if "client" not in PUBLIC[name].__module__])
def test_an_example_in_process(name):
    run(name, PUBLIC[name].__doc__, Model=halfwidth.Model)


@pytest.mark.parametrize("name", [name for name in EXAMPLES.values() if "client" in PUBLIC[name].__module__])
def test_an_example_of_the_client(service, client, name):
    text = PUBLIC[name].__doc__.replace("http://127.0.0.1:8000", service.url)
    before = {model.name for model in client.models()}
    try:
        run(name, text, client=client)
    finally:
        for made in {model.name for model in client.models()} - before:
            client.model(made).delete()


@pytest.mark.parametrize("name", CALLED)
def test_the_documented_parameters_are_the_signatures(name):
    thing = CALLED[name]
    documented = entries(thing, "Attributes" if dataclasses.is_dataclass(thing) else "Parameters")
    stars = {inspect.Parameter.VAR_POSITIONAL: "*", inspect.Parameter.VAR_KEYWORD: "**"}
    real = [stars.get(p.kind, "") + p.name for p in inspect.signature(thing).parameters.values() if p.name != "self"]
    assert [each for entry in documented for each in entry.split(", ")] == real


@pytest.mark.parametrize(("mirror", "blocking"), MIRRORS.items())
def test_an_asyncio_class_has_the_blocking_ones_methods_and_their_text(mirror, blocking):
    found, expected = ({name: method.__doc__ for name, method in methods(kind).items()} for kind in (mirror, blocking))
    assert found == expected
