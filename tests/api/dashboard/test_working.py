"""Making, filling, ruling and deleting models on the page."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect
from typer.testing import CliRunner

from halfwidth.cli.main import app
from halfwidth_client import Client
from tests.servers import Service

DROP = """([name, text]) => {
  const dataTransfer = new DataTransfer();
  dataTransfer.items.add(new File([text], name));
  document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true, cancelable: true }));
}"""


@pytest.fixture
def table(tmp_path, name, rng):
    x, arm = rng.standard_normal(600), rng.choice(["banner", "control", "it's"], 600)
    frame = pd.DataFrame({"step": np.arange(600), "user": np.arange(600) // 3, "arm": arm, "x": x})
    frame.assign(y=x + rng.standard_normal(600)).to_csv(
        path := tmp_path / f"{name}.csv", sep=";", decimal=",", index=False
    )
    return path


@pytest.fixture
def shown(page, service, client, name):
    """A model that is on the page."""
    (model := client.create(f"{name}-shown", kind="mean")).observe({"x": [1, 2, 6]})
    page.goto(f"{service.url}/#{model.name}")
    expect(page.locator("#rows")).to_have_text("3")
    return model


def as_fit_gives(path, *flags):
    return json.loads(CliRunner().invoke(app, ["fit", str(path), *flags, "--json"]).stdout)["parameters"]


def test_a_dropped_file_gives_what_fit_gives_and_so_does_the_code_shown(page, shown, service, client, name, table):
    page.evaluate(DROP, [table.name, table.read_text()])
    expect(page.get_by_label("step")).to_have_value("")
    page.select_option("#new-kind", "linear")
    expect(page.locator("#dialog-error")).to_contain_text("the target")
    page.locator("#columns select").nth(4).select_option("target")
    page.locator("#columns select").nth(1).select_option("cluster")
    expect(page.locator("#curl")).to_contain_text('"cluster":"user"')
    curl, python = page.text_content("#curl"), page.text_content("#python")
    page.click("#submit")
    expect(page.locator("#name")).to_have_text(name)
    expected = as_fit_gives(table, "--kind", "linear", "--target", "y", "--cluster", "user")
    for command in (["bash", "-ec", curl], [sys.executable, "-c", python], ["true"]):
        assert client.model(name).intervals().to_dict()["parameters"] == expected
        client.model(name).delete()
        subprocess.run(command, cwd=table.parent, check=True, capture_output=True)


@pytest.mark.parametrize(
    ("content", "complaint"),
    [("x,y\n" + "1,2\n" * 2000 + "3,oops\n", "Row 2001"), ("PAR1\x15\x04", "halfwidth send"), ("", "empty")],
    ids=["a late bad value", "Parquet", "empty"],
)
def test_a_bad_file_makes_no_model(page, shown, service, name, content, complaint):
    page.evaluate(DROP, [f"{name}.csv", content])
    expect(page.locator("#dialog-error")).to_contain_text(complaint)
    page.press("#new-name", "Enter")
    expect(page.locator("#submit")).to_have_attribute("aria-disabled", "true")
    assert service.http.get(f"/v1/models/{name}").status_code == 404


def test_a_name_in_use_and_rows_that_are_refused_change_nothing(page, shown, service, name, table):
    page.click("#new")
    page.set_input_files("#file", table)
    page.fill("#new-name", shown.name)
    page.click("#submit")
    expect(page.locator("#dialog-error")).to_contain_text("There is already a model")
    page.fill("#new-name", name)
    page.route("**/observations", lambda route: route.fulfill(status=413, json={"detail": "A proxy says no."}))
    page.click("#submit")
    expect(page.locator("#dialog-error")).to_have_text("A proxy says no.")
    assert (service.http.get(f"/v1/models/{name}").status_code, shown.info().n) == (404, 3)


def test_added_rows_count_once_even_if_the_answer_is_lost(page, shown):
    page.click("#add-rows")
    page.fill("#pasted", "x\n1\nten\n")
    page.click("#submit")
    expect(page.locator("#dialog-error")).to_contain_text("Row 2, column 'x'")
    page.fill("#pasted", '[{"x": 1}, {"x": null}, {"x": 2}]')
    expect(page.locator("#curl")).to_contain_text("application/json")
    page.route("**/observations", lambda route: (route.fetch(), route.abort()), times=1)
    page.click("#submit")
    expect(page.locator("#dialog-error")).to_contain_text("did not answer")
    page.click("#submit")
    expect(page.locator("#receipt")).to_contain_text("These 2 rows were added before")
    assert shown.info().n == 5
    page.click("#again")
    page.click("#submit")
    expect(page.locator("#receipt")).to_contain_text("2 rows were added and 1 skipped. The model has 7.")
    page.click("#cancel")
    expect(page.locator("#rows")).to_have_text("7")


def test_a_test_is_asked_for_its_unit_and_its_baseline_and_its_file_counts_once(
    page, shown, client, name, tmp_path, rng
):
    frame = pd.DataFrame({"user_id": np.arange(600) // 3, "x": rng.random(600)})
    frame["arm"] = np.array(["banner", "control", "none"])[frame.user_id % 3]
    frame.to_csv(path := tmp_path / f"{name}.csv", index=False)
    page.evaluate(DROP, [path.name, path.read_text()])
    page.locator("#columns select").nth(2).select_option("by")
    expect(page.locator("#new-baseline option")).to_have_text(["No baseline", "control", "banner"])
    expect(page.locator("dialog")).to_contain_text("have 'none' in the column 'arm'")
    expect(page.locator("dialog")).not_to_contain_text("--spec")
    page.select_option("#new-baseline", "control")
    expect(page.locator("#dialog-error")).to_have_text("Say whether user_id is the unit.")
    page.click("#is-unit")
    expect(page.locator("#curl")).to_contain_text('"cluster":"user_id"')
    curl, python = page.text_content("#curl"), page.text_content("#python")
    page.click("#submit")
    expect(page.locator("#rows")).to_have_text("402")
    for command in (["bash", "-ec", curl], [sys.executable, "-c", python]):
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    assert client.model(name).info().n == 402
    assert not page.locator(".scrolling").evaluate("table => table.scrollWidth > table.clientWidth")

    page.click("#set-rule")
    page.fill("#rule-low", "5")
    expect(page.locator("#dialog-error")).to_contain_text("5 would mean 500%")
    page.fill("#rule-low", "5%")
    expect(page.locator("#curl")).to_contain_text('{"relative":0.05}')
    page.go_back()
    expect(page.locator("dialog")).to_have_count(0)


def test_the_rule_is_set_by_its_form_or_as_json(page, shown):
    page.click("#set-rule")
    page.select_option("#rule-kind", "within")
    page.fill("#rule-low", "1,5")
    expect(page.locator("#dialog-error")).to_contain_text("is not a number")
    page.fill("#rule-low", "5")
    page.fill("#rule-high", "-5")
    page.click("#submit")
    expect(page.locator("#dialog-error")).to_contain_text("a lower value and then a higher one")
    page.fill("#rule-high", "7")
    page.select_option("#rule-parameter", "x")
    page.fill("#rule-level", "0.9")
    expect(page.locator("#python")).to_contain_text('.set_stop({"within": [5, 7], "parameters": ["x"], "level": 0.9})')
    page.click("#submit")
    expect(page.locator("#forest-note")).to_contain_text("90% by anytime")
    page.click("#set-rule")
    expect(page.locator("#rule-high")).to_have_value("7")
    page.select_option("#rule-kind", "json")
    page.fill("#rule-json", json.dumps(rule := {"any": [{"above": 0}, {"half_width": 1}]}))
    page.click("#submit")
    expect(page.locator("dialog")).to_have_count(0)
    assert shown.stop_status().rule == rule


def test_an_empty_service_offers_the_flights_and_a_delete_is_confirmed(page, tmp_path):
    with Service(tmp_path, api_key="write") as service:
        page.goto(service.url)
        page.fill("#key", "write")
        page.keyboard.press("Enter")
        page.click("#sample")
        expect(page.locator("#curl")).to_contain_text("Bearer $HALFWIDTH_API_KEY")
        page.click("#submit")
        expect(page.locator("#stop")).to_have_text("n = 42,860")
        page.click("#delete")
        page.keyboard.press("Escape")
        assert Client(service.url, api_key="write").model("flights").info().n == 100_000
        page.click("#delete")
        page.route(
            "**/v1/models/flights", lambda route: route.fulfill(status=503, json={"detail": "No Redis."}), times=1
        )
        page.click("#submit")
        expect(page.locator("#dialog-error")).to_have_text("No Redis.")
        page.click("#submit")
        expect(page.locator("#welcome")).to_be_visible()


def test_a_foreign_page_gets_no_preview(service):
    assert (
        service.http.post(
            "/v1/dashboard/preview", content="null\nx\n1", headers={"Origin": "http://a.example"}
        ).status_code
        == 403
    )
