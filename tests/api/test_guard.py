import pytest
from pydantic import ValidationError

from halfwidth.api.settings import Settings
from halfwidth_client import Client, RefusedError
from tests.servers import Service

MEAN = {"kind": "mean", "features": ["x"]}


def test_keys(tmp_path):
    with Service(tmp_path, api_key="write-secret", read_key="read-secret") as service:
        Client(service.url, api_key="write-secret").create("m", MEAN).observe({"x": 1})
        reader = Client(service.url, api_key="read-secret").model("m")
        assert reader.intervals().n == reader.contrast({"x": 1}).n == 1
        for write in (lambda: reader.observe({"x": 1}), reader.delete, lambda: reader.set_stop(half_width=1)):
            with pytest.raises(RefusedError, match="read-only") as refusal:
                write()
            assert refusal.value.status == 403
        for header in ("", "Bearer", "Bearer wrong", "Basic write-secret", "Bearer write-secret2"):
            for path in ("/v1/models", "/v1/models/m/events", "/metrics"):
                response = service.http.get(path, headers={"Authorization": header})
                assert (response.status_code, response.headers["www-authenticate"]) == (401, "Bearer")
        assert {service.http.get(path).status_code for path in ("/", "/healthz", "/readyz", "/docs")} == {200}
        assert "secret" not in service.log()


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Origin": "http://127.0.0.1:{port}"}, 201),
        ({"Host": "localhost:{port}", "Origin": "http://localhost:{port}"}, 201),
        ({"Origin": "https://other.example"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Host": "rebound.example:{port}", "Origin": "http://rebound.example:{port}"}, 403),
        ({"Host": "localhost.example"}, 403),
    ],
)
def test_a_foreign_page_cannot_write_to_a_keyless_service(service, name, headers, status):
    headers = {key: value.format(port=service.port) for key, value in headers.items()}
    assert service.http.put(f"/v1/models/{name}", json=MEAN, headers=headers).status_code == status
    assert service.http.get(f"/v1/models/{name}").status_code == (200 if status == 201 else 404)


def test_listening_beyond_loopback_needs_a_key_or_a_flag():
    with pytest.raises(ValidationError, match="--allow-unauthenticated"):
        Settings(host="0.0.0.0")
    assert Settings(host="0.0.0.0", api_key="k").host == Settings(host="0.0.0.0", allow_unauthenticated=True).host
    with pytest.raises(ValidationError, match="nobody could write"):
        Settings(read_key="k")
