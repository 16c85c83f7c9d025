"""What the dashboard shows."""

import csv
import re
import subprocess

import numpy as np
from playwright.sync_api import expect

from halfwidth_client import Client
from tests import proxy
from tests.servers import Service

MARKUP, FORMULA = "<img src=x onerror=alert(1)>", "=1+1"


def test_it_follows_a_model_and_keeps_names_as_text(page, service, client, name, rng):
    model = client.create(name, kind="mean", features=[MARKUP, FORMULA], stop={"half_width": 0.02})
    model.observe(rng.standard_normal((500, 2)) - 3)
    page.goto(f"{service.url}/#{name}")
    expect(page.locator("#rows")).to_have_text("500")
    expect(page.locator("#width")).to_contain_text("forecast")
    before = [page.inner_html(plot) for plot in ("#forest", "#band", "#width")]

    model.observe(rng.standard_normal((20_000, 2)) - 3)
    expect(page.locator("#rows")).to_have_text("20,500")
    assert all(page.inner_html(plot) != old for plot, old in zip(("#forest", "#band", "#width"), before, strict=True))
    expect(page.locator("#stop")).to_have_text(f"n = {model.stop_status().stopped_at:,}")
    expect(page.locator("#forest .name")).to_have_text([MARKUP, FORMULA])
    expect(page.locator("main img")).to_have_count(0)
    page.locator(".row").last.click()
    expect(page.locator("#band-title")).to_have_text(f"Interval for {FORMULA}")

    page.select_option("#method", "anytime")
    page.select_option("#level", "0.99")
    expect(page.locator("#band-note")).to_contain_text("99% by anytime")
    with page.expect_download() as saved:
        page.click("#download")
    rows = list(csv.DictReader(saved.value.path().read_text().splitlines()))
    assert [row["name"] for row in rows] == [MARKUP, f"'{FORMULA}"]
    assert float(rows[1]["lower"]) == model.intervals(0.99, "anytime")[FORMULA].lower

    model.delete()
    expect(page.locator("#problem")).to_contain_text("There is no model")


def test_it_opens_on_what_holds_the_stop_back_among_thousands(page, service, client, name, rng):
    names, draws = [f"b[{j}]" for j in range(2000)], rng.standard_normal((400, 2000))
    draws[:, 1234] *= 9
    draws[:100, 777] += 3
    model = client.create(name, kind="mean", features=names, chain="run", stop={"half_width": 0.2})
    model.observe(dict(zip(names, draws.T, strict=True)) | {"run": np.arange(400) // 100})
    page.goto(f"{service.url}/#{name}")
    expect(page.locator("#band-title")).to_have_text("Interval for b[777]")
    expect(page.locator("#reasons li").nth(0)).to_contain_text("b[777] is under a warning: chains disagree")
    expect(page.locator("#reasons li").nth(1)).to_contain_text("times as wide as its target")
    expect(page.locator("#groups")).to_have_text(f"4 · {model.intervals()['b[777]'].rhat:.2f}")
    expect(page.locator("#shown")).to_have_text("769\u2013780 of 2,000 parameters")
    expect(page.locator(".row[aria-pressed=true] .tag")).to_contain_text(["R-hat", "chains disagree"])
    assert page.locator("#band").bounding_box()["y"] < 2 * 740

    page.select_option("#sort", "Widest interval")
    expect(page.locator("#forest .name").nth(2)).not_to_have_text("b[770]")
    assert set(page.locator("#forest .name").all_inner_texts()[:2]) == {"b[777]", "b[1234]"}
    page.fill("#search", "B[19")
    page.click("#later")
    expect(page.locator("#shown")).to_have_text("13\u201324 of 111 found among 2,000 parameters")
    page.click("#reasons >> text=b[1234]")
    expect(page.locator("#width-title")).to_have_text("Half-width for b[1234]")


def test_it_shows_drift_a_contradicted_stop_and_new_levels(page, service, client, name, rng):
    features = ["x", {"name": "g", "max_levels": 5}]
    model = client.create(name, kind="mean", features=features, stop={"half_width": 0.05, "parameters": ["x"]})
    page.goto(f"{service.url}/#{name}")
    model.observe({"x": rng.standard_normal(10_000), "g": rng.choice(["a", "b"], 10_000)})
    expect(page.locator("#stop")).to_have_class("good")
    expect(page.locator("#verdict-title")).to_have_text("Precise enough")
    model.observe({"x": rng.normal(0.5, 1, 10_000), "g": rng.choice(["a", "b", MARKUP], 10_000)})
    expect(page.locator("#verdict")).to_contain_text("Later rows contradict the stop")
    expect(page.locator("#stop")).to_have_class("doubt")
    expect(page.locator("#band")).to_contain_text("drift near 10,000")
    expect(page.locator(".row").first.locator(".tag")).to_have_text(["drift", "contradicts the stop"])
    expect(page.locator("#forest .name").last).to_have_text(f"g[{MARKUP}]")
    expect(page.locator("#status")).to_have_text("See the warnings")
    with page.expect_download() as saved:
        page.click("#download")
    assert next(csv.DictReader(saved.value.path().read_text().splitlines()))["warnings"] == "drift"


def test_it_explains_a_decision(page, service, client, name, rng):
    model = client.create(name, kind="mean", features=["x"], stop={"excludes": 0})
    model.observe({"x": rng.normal(0.1, 1, 200)})
    page.goto(f"{service.url}/#{name}")
    expect(page.locator("#reasons")).to_contain_text("still includes 0")
    expect(page.locator("#method")).to_have_value("anytime")
    model.observe({"x": rng.normal(0.1, 1, 5000)})
    expect(page.locator("#verdict")).to_contain_text("which leaves out 0")


def test_it_and_the_api_reference_work_under_a_proxys_prefix(page, service, client, name):
    client.create(name, kind="mean", features=["x"]).observe({"x": list(range(50))})
    with proxy.prefixed(service.url) as front:
        page.goto(f"{front.url}/#{name}")
        expect(page.locator("#rows")).to_have_text("50")
        page.click("text=API")
        page.click("[data-path='/healthz']")
        page.click("text=Try it out")
        page.click("text=Execute")
        expect(page.locator(".request-url pre")).to_have_text(f"{front.url}/healthz")
        expect(page.locator(".live-responses-table")).to_contain_text('"ok"')
        assert front.strays == []


def test_with_a_key_an_empty_service_shows_how_to_start(page, tmp_path):
    with Service(tmp_path, api_key="write", read_key="read") as service:
        page.goto(service.url)
        for key in ("wrong", "read"):
            page.fill("#key", key)
            page.keyboard.press("Enter")
            expect(page.locator("#login-error" if key == "wrong" else "#welcome")).to_contain_text(
                "not accepted" if key == "wrong" else "curl"
            )
        steps = page.inner_text("#first-steps")
        expect(page.locator("#welcome button")).to_have_count(0)
        subprocess.run(["bash", "-ec", steps], env=service.environment, check=True, capture_output=True)
        expect(page.locator("#rows")).to_have_text("2,000")
        Client(service.url, api_key="write").create("flat", kind="mean", features=["x"]).observe({"x": [1] * 50})
        page.click("nav >> text=flat")
        expect(page.locator("#warnings")).to_contain_text("hardly varied")
        expect(page.locator("#new, #add-rows, #set-rule, #delete")).to_have_count(0)


def test_it_shows_segments_their_differences_and_the_race(page, service, client, name, rng):
    labels, rule = ["base", MARKUP, "slow"], {"best": "ms", "goal": "min", "tolerance": 0.05}
    model = client.create(
        name, kind="mean", features=["ms"], quantiles=[0.9], by="build", compare={"baseline": "base"}, stop=rule
    )
    model.observe({"ms": rng.normal(np.tile([10, 9.9, 20], 100), 1), "build": labels * 100})
    page.goto(f"{service.url}/#{name}")
    rows = page.locator("#segment-table tbody tr")
    expect(rows.locator(".name")).to_have_text(sorted(labels))
    expect(rows.nth(1)).to_contain_text("baseline")
    expect(rows.nth(2)).to_contain_text("eliminated")
    expect(rows.nth(2)).to_contain_text(f"{100 * model.intervals()['ms[build=slow].lift'].estimate:.1f}%")
    expect(rows.locator(".racing")).to_have_count(1)
    expect(page.locator("main img")).to_have_count(0)

    model.observe({"ms": rng.normal(np.tile([10, 9.9], 5000), 1), "build": labels[:2] * 5000})
    expect(page.locator("#verdict-title")).to_have_text(f"{MARKUP} is best")
    page.select_option("#segment-parameter", "ms[q=0.9]")
    expect(page.locator("#segment-table thead")).to_contain_text("ms[q=0.9]")
    expect(rows.locator(".good")).to_have_count(0)  # the race was on the mean

    page.go_back()
    expect(rows.locator(".good")).to_have_text("best")
    model.observe({"ms": rng.normal(5, 1, 500), "build": ["late"] * 500})
    expect(page.locator("#verdict-title")).to_have_text(f"{MARKUP} was best of the first 3 segments")
    expect(rows.locator(".tag.doubt")).to_have_text("best at the stop")


def test_it_says_which_rows_were_left_out_and_which_decided(page, service, client, name, rng):
    x = rng.standard_normal(8000)
    warmed = client.create(name, kind="mean", features=["x"], burn_in="auto", stop={"within": [0.5, 1]})
    warmed.observe({"x": x + 50 * 0.95 ** np.arange(8000)})
    page.goto(f"{service.url}/#{name}")
    expect(page.locator("#used-card")).to_have_text(f"Left out as warm-up{warmed.intervals().diagnostics['burn_in']:,}")
    expect(page.locator("#reasons")).to_contain_text("which is not all within 0.5 to 1")

    rule = {"any": [{"above": 2}, {"below": -2}]}
    timed = client.create(f"{name}-t", kind="mean", features=["x"], time="t", window={"time": "2h"}, stop=rule)
    timed.observe({"x": x + 5 * (np.arange(8000) > 5000), "t": np.arange(8000)})
    stop = timed.stop_status()
    page.goto(f"{service.url}/#{name}-t")
    expect(page.locator("#used-card")).to_have_text("In the window of 2h4,400")
    expect(page.locator("#reasons")).to_contain_text(
        f"in rows {stop.first_row:,} to {stop.stopped_at:,}, which is above 2"
    )


def experiment(client, name, rng, lifts, n, rule):
    spec = {"kind": "mean", "by": "arm", "compare": {"baseline": "A"}, "stop": rule | {"parameters": ["x.diff"]}}
    model, arm = client.create(name, spec), np.arange(n) % len(lifts)
    model.observe({"arm": np.array(list("ABC"))[arm], "x": rng.normal(5 + np.array(lifts)[arm], 1)})
    return model


def test_it_charts_the_arm_that_decided_and_gives_every_decision(page, service, client, name, rng):
    experiment(client, name, rng, [0, 0, 0.3], 6000, {"excludes": 0})
    page.goto(f"{service.url}/#{name}")
    expect(page.locator("#band-title")).to_have_text("Interval for x[arm=C].diff")
    rule = {"all": [{"above": 0, "parameters": ["a"]}, {"below": 0, "parameters": ["b"]}]}
    client.create(f"{name}-2", kind="mean", stop=rule).observe(
        {"a": rng.normal(1, 1, 999), "b": rng.normal(-1, 1, 999)}
    )
    page.goto(f"{service.url}/#{name}-2")
    expect(page.locator("#reasons li")).to_contain_text(["which is above 0", "which is below 0"])


def test_the_view_survives_a_reload_and_back(page, service, client, name, rng):
    model = client.create(name, kind="mean")
    model.observe({"a": rng.random(500), "b #&?": rng.random(500)})
    page.goto(f"{service.url}/#{name}")
    page.select_option("#method", "anytime")
    page.select_option("#level", "0.99")
    page.locator(".row").last.click()
    page.reload()
    expect(page.locator("#band-title")).to_have_text("Interval for b #&?")
    expect(page.locator("#forest-note")).to_contain_text("99% by anytime")
    page.go_back()
    expect(page.locator("#band-title")).to_have_text("Interval for a")
    page.go_back()
    expect(page.locator("#forest-note")).to_contain_text("95% by anytime")
    expect(page.locator("#level")).to_have_value("0.95")
    page.goto(f"{service.url}/#{name}?method=magic")
    page.click("#problem >> text=its defaults")
    expect(page.locator("#forest-note")).to_contain_text("95% by laser")


def test_a_test_that_ends_on_its_half_width_has_a_verdict(page, service, client, name, rng):
    stop = experiment(client, name, rng, [0, 0], 20_000, {"excludes": 0, "half_width": 0.05}).stop_status()
    page.goto(f"{service.url}/#{name}")
    expect(page.locator("#verdict-title")).to_have_text("Precise enough, and none of the rule's decisions was made")
    lower, upper = (f"{end:.3f}".replace("-", "\u2212") for end in (stop.parameters[0].lower, stop.parameters[0].upper))
    expect(page.locator("#reasons")).to_contain_text(f"was {lower} to {upper} (95% by laser) at the stop")
    expect(page.locator("#reasons")).to_contain_text("where the rule asked for ±0.05")
    expect(page.locator("#verdict-note")).to_contain_text(
        f"as of row 20,000, and the stop stays as it was at row {stop.stopped_at:,}"
    )
    expect(page.locator("#band")).to_contain_text("at the stop, 95% by laser")


def test_the_chart_has_the_chosen_method_and_the_card_explains_its_own_level(page, service, client, name, rng):
    model = client.create(name, kind="mean", stop={"excludes": 0})
    noise = rng.standard_normal((2, 2000))
    model.observe(dict(zip("ab", noise - noise.mean(axis=1, keepdims=True) + 0.055, strict=True)))
    assert model.intervals(method="anytime")["a"].lower < 0 < model.intervals()["a"].lower
    page.goto(f"{service.url}/#{name}?parameter=a")
    expect(page.locator("#reasons")).to_contain_text("(97.5% by anytime), which still includes 0")
    expect(page.locator("#verdict-note")).to_contain_text(
        "so each has 97.5%. The charts and the table show 95% by anytime."
    )

    def is_clear_of_zero():
        """At the band's right end. Heights grow downwards."""
        corners = [tuple(map(float, pair.split(","))) for pair in page.get_attribute("#band .band", "points").split()]
        return corners[len(corners) // 2][1] < float(page.get_attribute("#band .target", "y1"))

    assert not is_clear_of_zero()
    page.select_option("#method", "laser")
    expect(page.locator("#band-note")).to_contain_text("95% by laser")
    assert is_clear_of_zero()
    page.select_option("#method", "conb")
    expect(page.locator("#band-note")).to_contain_text("95% by conb, against rows. Earlier intervals are not kept")


def test_numbers_do_not_mislead(page, service, client, name, rng):
    noise = rng.standard_normal(400)
    model = client.create(name, kind="mean", stop={"half_width": 1e9, "min_n": 5000})
    reach = (probe := client.create(f"{name}-p", kind="mean")).observe(noise) and probe.intervals()["value"].lower
    model.observe(
        {"barely": noise - reach + 1e-5, "zero": noise - noise.mean() - 1e-6, "large": 1000023143 + 500 * noise}
    )
    page.goto(f"{service.url}/#{name}")
    expect(page.locator(".row").nth(0)).to_contain_text("0.00001 to 0.")
    expect(page.locator(".row").nth(1).locator("> span").nth(1)).to_have_text(re.compile(r"^0\.0+$"))
    expect(page.locator(".row").nth(2)).to_contain_text("1,000,023,")
    expect(page.locator("#reasons")).to_have_text("The rule's min_n allows no stop before 5,000 rows.")
    expect(page.locator("#warnings code")).to_have_text("min_n")
    expect(page.locator("main")).not_to_contain_text("`")
