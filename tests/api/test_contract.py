"""Schemathesis against the OpenAPI document: no 500, answers as described, and no change after a refusal."""

import pytest
import schemathesis
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import (
    content_type_conformance,
    response_schema_conformance,
    status_code_conformance,
)

from halfwidth.api.app import create_app
from tests.cases import SPECS, data, fitted

SAVED = fitted(SPECS["linear-newton"], data(SPECS["linear-newton"], 50)).snapshot()
DOCUMENT = create_app().openapi()
# A feed never ends, and the routes outside /v1 take no input.
OPERATIONS = [
    (path, method)
    for path, item in DOCUMENT["paths"].items()
    for method in item
    if "/v1" in path and "events" not in path
]
CHECKS = [not_a_server_error, status_code_conformance, content_type_conformance, response_schema_conformance]


@pytest.mark.parametrize("mode", schemathesis.GenerationMode)
@pytest.mark.parametrize(("path", "method"), OPERATIONS)
def test_generated_requests(service, name, path, method, mode):
    operation, url = schemathesis.openapi.from_dict(DOCUMENT)[path][method], f"/v1/models/{name}"

    @settings(max_examples=10, suppress_health_check=list(HealthCheck))
    @given(case=operation.as_strategy(generation_mode=mode), aimed=st.integers(0, 4))
    def check(case, aimed):
        if aimed and "name" in (case.path_parameters or {}):
            case.path_parameters["name"] = name
        service.http.put(f"{url}/snapshot", content=SAVED).raise_for_status()
        if (path, method) == ("/v1/models/{name}", "put"):
            service.http.delete(url)
        before = service.http.get(f"{url}/snapshot").content
        response = case.call(base_url=service.url)
        case.validate_response(response, checks=CHECKS)
        if response.status_code >= 400:
            assert service.http.get(f"{url}/snapshot").content == before

    check()
