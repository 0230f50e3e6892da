"""The dashboard, as an operator uses it."""

import csv
from urllib.parse import quote

import pytest
from playwright.sync_api import expect

from tests.runtime.plant import Process
from tests.servers import Webhook, wait_until
from tests.support import spcflow_json
from tests.web.plant import FORMULA, GIVEN, MARKUP, QUIET, UNIT


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def confirm(page, verb):
    button(page.get_by_role("dialog"), verb).click()
    expect(page.get_by_role("dialog")).to_have_count(0)


def traces(page):
    return {trace["name"]: trace for trace in page.locator(".plot").evaluate("plot => plot.data")}


def test_an_upset_appears_live_and_its_acknowledgement_outlasts_a_restart(plant, page, faults):
    plant.add(QUIET)
    with Process(plant, "--http", plant.port) as daemon:
        daemon.wait_until(lambda: plant.has_taken(QUIET))
        page.goto(plant.url)
        page.evaluate("window.neverReloaded = true")
        tiles = page.locator(".tile")
        expect(tiles).to_contain_text(["in control", "in control"])
        expect(tiles.last).to_contain_text("level")

        plant.add(10, level=-20)
        expect(tiles.first).to_contain_text("level")
        expect(tiles.first.locator(".badge")).to_have_text("▲warning alarm")
        tiles.first.click()
        expect(page.locator(".legend")).to_contain_text("Change began")
        # 300 seconds after midnight UTC, on the viewer's clock.
        assert traces(page)["Alarm"]["x"] == traces(page)["Change began"]["x"] == ["2024-01-01 09:05:00"]
        plant.add(5, level=-20)
        page.wait_for_selector("figcaption:has-text('315 samples')")

        button(page.locator("table"), "Acknowledge").click()
        page.get_by_label("Note").fill("Valve stuck")
        page.get_by_label("Your name").fill("Shift B")
        confirm(page, "Acknowledge")
        expect(page.locator("td.note")).to_have_text("Valve stuck")
        assert page.evaluate("window.neverReloaded")
        assert faults == []

    expect(page.get_by_role("alert")).to_contain_text("This page is out of date")
    with Process(plant, "--http", plant.port) as daemon:
        daemon.wait_connected()
        expect(page.get_by_role("alert")).to_have_count(1)
        expect(page.get_by_role("alert")).to_be_empty()
        assert all("ERR_" in fault or "Failed to fetch" in fault for fault in faults)
        faults.clear()
        page.get_by_role("link", name="Alarms", exact=True).click()
        page.reload()
        expect(page.locator("tbody tr")).to_contain_text(["Shift B"])
        expect(page.locator("td.note")).to_have_text("Valve stuck")
        page.close()


def test_names_and_notes_stay_text_and_the_keyboard_does_it_all(plant, page):
    with plant.served():
        plant.upset()
        page.goto(plant.url)
        expect(page.locator(".tile .tag")).to_have_text([MARKUP, "level"])
        page.keyboard.press("/")
        page.keyboard.type("onerror")
        expect(page.locator(".tile .tag")).to_have_text([MARKUP])
        page.locator(".tile").focus()
        reading = page.locator(".reading").text_content()
        plant.add(1, flow=20)
        expect(page.locator(".reading")).not_to_have_text(reading)
        page.keyboard.press("Enter")  # The update has not taken the focus away.

        expect(page.locator("h1")).to_have_text(MARKUP)
        expect(page.locator(".ytitle")).to_have_text(UNIT)
        expect(page.locator(".sentence")).to_contain_text(UNIT)
        page.get_by_role("link", name="Alarms", exact=True).press("Enter")
        expect(page.locator("td.name")).to_have_text(MARKUP)
        button(page, "Acknowledge").press("Enter")
        expect(page.get_by_role("dialog")).to_contain_text(MARKUP)
        page.keyboard.type(f"{FORMULA}\n")
        expect(page.locator("td.note")).to_have_text(FORMULA)
        with page.expect_download() as download:
            button(page, "Export CSV").press("Enter")
        with download.value.path().open(encoding="utf-8-sig", newline="") as file:
            assert [(row["monitor"], row["note"]) for row in csv.DictReader(file)] == [
                (MARKUP, f"'{FORMULA}")
            ]
        button(page, "Unacknowledged").press("Enter")
        expect(page.locator("main")).to_contain_text("No alarms.")
        assert page.locator("img").count() == 0
        page.close()


def test_zooming_shelving_and_a_new_baseline_behind_a_token(plant, page):
    token = "sésame"
    with plant.served(token):
        plant.upset()
        page.goto(f"{plant.url}#monitor?name={quote(MARKUP)}")
        caption = page.locator("figcaption")
        expect(page.locator(".plot")).to_contain_text("Baseline")
        box = page.locator(".nsewdrag").first.bounding_box()
        middle = box["y"] + box["height"] / 2
        page.mouse.move(box["x"] + 0.25 * box["width"], middle)
        page.mouse.down()
        page.mouse.move(box["x"] + 0.75 * box["width"], middle, steps=3)
        page.mouse.up()
        expect(caption).to_contain_text("This range is fixed")
        # Half of the 310 samples and of the axis's margins.
        assert abs(int(caption.text_content().split()[0]) - 158) <= 2
        button(page, "Back to live").click()
        expect(caption).to_contain_text("310 samples")

        button(page, "Shelve").click()
        page.get_by_label("Token").fill("wrong")
        button(page, "Sign in").click()
        expect(page.get_by_role("dialog")).to_contain_text("That is not the token.")
        page.get_by_label("Token").fill(token)
        button(page, "Sign in").click()
        confirm(page, "Shelve")
        expect(page.locator(".title")).to_contain_text("shelved until")

        page.get_by_label("From").fill("2024-01-01T09:02:01")
        page.get_by_label("To", exact=True).fill("2024-01-01T09:04:30")
        button(page, "Show").click()
        expect(caption).to_contain_text("150 samples")
        button(page, "Re-baseline").click()
        expect(page.get_by_role("dialog")).to_contain_text("150 samples in view")
        page.keyboard.press("Escape")
        button(page, "Re-baseline").click()
        confirm(page, "Replace the limits")

        def actions():
            return [line["action"] for line in spcflow_json("audit", plant.spec, MARKUP)["audit"]]

        wait_until(lambda: actions().count("design") == 2, 120)
        assert actions().count("rebaseline") == 1
        page.wait_for_function(
            "() => document.querySelector('.plot').layout.shapes.some((s) => s.x1 === '2024-01-01 09:04:30')"
        )
        page.close()


def test_from_another_machine_the_page_asks_for_the_token_first(plant, page, faults):
    plant.write(monitors={f"tag {number}": {"field": "level", **GIVEN} for number in range(70)})
    with plant.served("secret"):
        plant.add(20)
        plant.settle()
        page.set_extra_http_headers({"X-Forwarded-For": "192.0.2.1"})
        assert page.goto(plant.url).status == 401
        page.get_by_label("Token").fill("secret")
        assert page.locator(".tile").count() == 0
        page.keyboard.press("Enter")
        expect(page.locator(".tile")).to_have_count(60)
        button(page, "Next").click()
        expect(page.locator(".tile")).to_have_count(10)
        page.close()
    assert "401" in faults.pop()


def test_areas_severities_an_incident_and_an_acceptance(plant, page):
    tank = {"area": MARKUP, **GIVEN}
    monitors = {"flow": tank | {"severity": "critical"}, "level": tank | {"description": "Sump"}}
    plant.write(monitors={"spare": GIVEN | {"field": "flow", "tolerance": {"upper": 10}}, **monitors})
    with plant.served():
        plant.add(50)
        plant.add(5, level=20)
        plant.add(100, level=20, flow=20)
        plant.settle()
        page.goto(plant.url)
        expect(page.locator(".area h2")).to_have_text([MARKUP, "No area"])
        expect(page.locator(".tile .tag")).to_have_text(["flow", "level", "spare"])
        expect(page.locator(".spark .normal")).to_have_count(3)
        expect(page.locator(".tile").last).to_contain_text("100 samples out of tolerance")
        colours = page.locator(".tile .badge").evaluate_all(
            "all => all.map(b => getComputedStyle(b).background)"
        )
        assert colours[0] != colours[1] == colours[2]

        page.get_by_role("link", name="Incidents").click()
        expect(page.locator(".incident")).to_contain_text("2 alarms, 2 active. First out: level")
        button(page, "Acknowledge incident").click()
        confirm(page, "Acknowledge")
        expect(page.locator("#tally")).to_contain_text("1 unacknowledged")

        page.get_by_role("link", name="level").click()
        expect(page.locator(".standing")).to_contain_text("usually 0")
        model = page.get_by_text("phi")
        expect(model).to_be_hidden()
        page.locator(".panels summary").click()
        button(page, "Accept new level").click()
        confirm(page, "Accept")
        expect(page.locator("tbody")).to_contain_text("accepted")
        expect(page.locator("tbody")).to_contain_text("peak +2")
        expect(model).to_be_visible()  # A refresh has not closed the details.
        page.close()


def test_what_is_not_watched_or_not_delivered_is_said(plant, page):
    with Webhook() as hook:
        hook.answer = lambda request: (400, {})
        plant.write(
            monitors={
                "level": {**GIVEN, "by": "flow", "max_keys": 1},
                "flow": {**GIVEN, "stale_after": "1s"},
            },
            sinks={"hook": {"type": "webhook", "url": hook.url}},
        )
        with plant.served():
            plant.add(30)
            page.goto(plant.url)
            expect(page.get_by_role("alert")).to_contain_text("29 samples past max_keys")
            expect(page.get_by_role("alert")).to_contain_text("dead letter")
            page.locator(".tile", has_text="no samples are coming").click()
            expect(page.locator(".fault")).to_contain_text("Not watching")
            page.go_back()
            page.locator(".tile", has_text="past max_keys").click()
            expect(page.locator(".panels")).to_contain_text("29 set aside (max_keys)")
            page.close()


def test_changes_of_limits_are_drawn_and_an_alarm_can_be_judged(plant, page, faults):
    adapting = {"baseline": {"first": 100}, "adapt": True, "design": {"arl0": 1e6}}
    plant.write(monitors={"flow": adapting}, defaults={})
    plant.add(900)
    plant.add(10, flow=20)
    with Process(plant, "--http", plant.port) as daemon:
        daemon.wait_until(lambda: plant.has_taken(910) and plant.status()["monitors"]["flow"]["alarms"])
        page.goto(plant.url)
        page.locator(".tile").click()
        expect(page.locator(".legend")).to_contain_text("Refit")
        refits = [line for line in spcflow_json("audit", plant.spec)["audit"] if line["action"] == "refit"]
        limits = [refits[0]["previous_limit"], *(line["limit"] for line in refits), refits[-1]["limit"]]
        assert traces(page)["UCL"]["y"][::2] == pytest.approx(limits[:-1], abs=1e-4)
        button(page.locator("table"), "Acknowledge").click()
        page.get_by_label("Verdict").select_option("false")
        confirm(page, "Acknowledge")
        button(page, "Judged false").click()
        page.get_by_label("Verdict").select_option("real")
        confirm(page, "Judge")
        expect(button(page, "Judged real")).to_be_visible()
        expect(page.get_by_text("(1 judged real)")).to_be_visible()
        expect(page.get_by_text("More than chance explains")).to_have_count(0)
        assert faults == []
        page.close()
