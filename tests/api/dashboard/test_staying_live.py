"""The dashboard while rows stream, among many models and tabs, and when the service fails it."""

import signal
import threading

import pytest
from playwright.sync_api import expect

from halfwidth_client import Client
from tests.servers import Service


@pytest.fixture(scope="module")
def crowded(tmp_path_factory):
    """300 models, of which the first has rows streaming in."""
    with Service(tmp_path_factory.mktemp("crowded")) as service, Client(service.url) as client:
        first, *_ = [client.create(f"m{k:03}", kind="mean", features=["a", "b"], copies=0) for k in range(300)]
        done = threading.Event()

        def stream():
            while not done.wait(0.1):
                first.observe([{"a": k % 7, "b": k % 3} for k in range(20)])

        (producer := threading.Thread(target=stream)).start()
        yield service
        done.set()
        producer.join()


def after_an_update(page):
    expect(page.locator("#rows")).not_to_have_text(page.inner_text("#rows"))


def test_updates_keep_the_elements_and_the_focus(page, crowded):
    page.goto(f"{crowded.url}/#m000")
    page.locator("#models a").nth(3).focus()
    page.wait_for_selector(".row")
    page.evaluate("window.kept = [...document.querySelectorAll('#models a, button, select, input')]")
    after_an_update(page)
    after_an_update(page)
    assert page.evaluate("kept.every((element) => element.isConnected)")
    page.keyboard.press("Tab")
    expect(page.locator("#models a").nth(4)).to_be_focused()


def test_the_keyboard_alone_works_it(page, crowded):
    def tab_to(selector):
        for _ in range(20):
            if page.evaluate("(selector) => document.activeElement.matches(selector)", selector):
                return
            page.keyboard.press("Tab")
        pytest.fail(f"Tab does not reach {selector}")

    page.goto(f"{crowded.url}/#m000")
    page.wait_for_selector(".row")
    tab_to(".skip")
    page.keyboard.press("Enter")
    tab_to("#level")
    page.keyboard.press("ArrowDown")
    expect(page.locator("#forest-note")).to_contain_text("99%")
    tab_to("#set-rule")
    page.keyboard.press("Enter")
    tab_to("#rule-low")
    page.keyboard.press("Control+a")
    page.keyboard.type("0.0000")
    after_an_update(page)
    page.keyboard.type("1\n")
    expect(page.locator("#set-rule")).to_be_focused()
    assert crowded.http.get("/v1/models/m000/stop").json()["rule"] == {"relative": 1e-5}
    tab_to(".row:last-child")
    after_an_update(page)
    page.keyboard.press("Space")
    expect(page.locator("#band-title")).to_have_text("Interval for b")


def test_the_list_is_searched_and_paged_both_ways(page, crowded):
    page.goto(crowded.url)
    names = page.locator("#models strong")
    for button, first in (("#next-page", "m050"), ("#next-page", "m100"), ("#previous-page", "m050")):
        page.click(button)
        expect(names.first).to_have_text(first)
    names.last.click()
    expect(page.locator("#name")).to_have_text("m099")
    expect(page.locator("#name")).to_be_in_viewport()
    page.fill("#model-search", "M29")
    expect(names).to_have_text([f"m29{k}" for k in range(10)])
    page.fill("#model-search", "*")
    expect(page.locator("nav")).to_contain_text("No model is found")


def test_ten_tabs_stay_live(page, crowded):
    tabs = [page, *(page.context.new_page() for _ in range(9))]
    for tab in tabs:
        tab.goto(f"{crowded.url}/#m000")
    for tab in tabs:
        after_an_update(tab)
        expect(tab.locator("#connection")).to_have_text("Live")


def test_numbers_are_marked_as_old_when_the_service_hangs_or_refuses(page, tmp_path):
    with Service(tmp_path) as service:
        Client(service.url).create("m", kind="mean").observe(list(range(7)) * 50)
        page.goto(service.url)
        expect(page.locator("#connection")).to_have_text("Live")
        expect(page.locator("#forest-note")).to_contain_text("95%")
        service.process.send_signal(signal.SIGSTOP)
        try:
            expect(page.locator("#connection")).to_have_text("No answer")
            page.select_option("#level", "0.99")
            expect(page.locator("#old")).to_contain_text("These numbers are old")
            expect(page.locator("#numbers")).to_have_class("old")
            expect(page.locator("#forest-note")).to_contain_text("95%")
            expect(page.locator("#download")).to_have_attribute("aria-disabled", "true")
        finally:
            service.process.send_signal(signal.SIGCONT)
        expect(page.locator("#forest-note")).to_contain_text("99%")
        expect(page.locator("#connection")).to_have_text("Live")
        page.route("**/v1/dashboard*", lambda route: route.fulfill(status=429, json={"detail": "Too many are open."}))
        expect(page.locator("#old")).to_contain_text("Too many are open.")
        expect(page.locator("#connection")).to_have_text("Refused")
