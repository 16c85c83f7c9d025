import contextlib
import gc
import os
import signal
import uuid

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pytest
from hypothesis import settings

from halfwidth_client import Client
from tests import servers

# A shell starts a background job with Ctrl-C ignored, and some tests send it.
signal.signal(signal.SIGINT, signal.default_int_handler)
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """What the tests import lives for good. Looking through it for garbage, now or later, would only slow them."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def name():
    """A model name that no other test uses."""
    return f"m-{uuid.uuid4().hex[:12]}"


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """The service on its embedded server."""
    with servers.Service(tmp_path_factory.mktemp("service")) as running:
        yield running


@pytest.fixture(scope="session")
def client(service):
    with Client(service.url) as connected:
        yield connected


@pytest.fixture(scope="session", params=["embedded", "valkey", "cluster"])
def http(request, tmp_path_factory):
    """An HTTP client of the service, on each kind of Redis in turn."""
    if request.param == "embedded":
        yield request.getfixturevalue("service").http
        return
    directory = tmp_path_factory.mktemp(request.param)
    with contextlib.ExitStack() as stack:
        if request.param == "cluster":
            url = stack.enter_context(servers.cluster(directory))[0].url
        else:
            url = stack.enter_context(servers.Redis(directory / "redis", binary=servers.PACKAGED_VALKEY)).url
        yield stack.enter_context(servers.Service(directory, "--redis-url", url)).http
