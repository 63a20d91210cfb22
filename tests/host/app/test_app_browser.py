"""The app in Chromium, used as a person uses it."""

import http.server
import re
import threading
import time
from urllib.parse import urlsplit

import numpy as np
import pandas as pd
import pytest

from albedometer.app.messages import warnings_routed
from albedometer.device.mqtt.intake import Message, take_in
from albedometer.formats.archive.store import Archive
from support import logs, uploads

MARKUP = "<img src=x onerror=alert(1)>"
SECRET = "never-on-the-page"


def expect(locator):
    from playwright import sync_api

    return sync_api.expect(locator)


@pytest.fixture(scope="module")
def visit(browser, app):
    page, seen = browser.new_page(), {"requests": [], "answers": [], "faults": []}
    page.on("request", lambda request: seen["requests"].append(request.url))
    page.on("websocket", lambda socket: seen["requests"].append(socket.url))
    page.on("requestfinished", seen["answers"].append)
    page.on("pageerror", lambda error: seen["faults"].append(str(error)))
    # The browser reports here whatever the page's policy kept it from requesting.
    page.on(
        "console", lambda message: message.type == "error" and seen["faults"].append(message.text)
    )
    page.goto(app.address)
    expect(page.locator("#moment-tiles")).to_contain_text("Clear")
    return page, seen


@pytest.fixture
def page(visit, app):
    """Every test also proves that the page asks for nothing beyond its origin, and has no fault."""
    page, seen = visit
    with warnings_routed():  # pytest takes the warnings back before each test
        yield page
    sent = [url for url in seen["requests"] if not url.startswith("data:")]
    assert {urlsplit(url).netloc for url in sent} == {urlsplit(app.address).netloc}
    faults, seen["faults"][:] = list(seen["faults"]), []
    assert faults == []


@pytest.fixture
def example(page):
    if "simulated-example" in page.text_content("#about"):
        page.click("#to-explore")
    else:
        page.click("#to-open")
        page.get_by_role("button", name="Open the example").click()
        expect(page.locator("#about")).to_contain_text("Simulated, not measured")
        expect(page.locator("#time")).to_have_value(re.compile("2025-02"))
    return page


def choose(page, picker, *paths):
    with page.expect_file_chooser() as chooser:
        page.click(f"[data-picker={picker}] button")
    chooser.value.set_files(paths)
    expect(page.locator(f"#{picker}")).to_have_value(re.compile(re.escape(paths[0].name)))


def enter(page, field, text):
    page.fill(field, text)
    page.press(field, "Enter")


def trace(page, graph, name):
    find = """([graph, name]) => {
        const match = document.querySelector(`#${graph} .js-plotly-plot`)?._fullData
            ?.find((trace) => trace.name.startsWith(name));
        return match && [[...match.x], [...match.y]];
    }"""
    return page.wait_for_function(find, arg=[graph, name], polling=200).json_value()


def downloaded(page, kind):
    page.click("#tab-downloads")
    page.get_by_label(kind).click()
    with page.expect_download() as download:
        page.click("#download")
    return download.value.path()


def test_from_a_chosen_file_to_the_downloads_contents(page, visit, tmp_path):
    log = logs.write_log(tmp_path / "roof.alb", 30)
    secrets = f'[device.wifi]\nssid = "net"\npassword = "{SECRET}"\n'
    station = logs.write_station(
        tmp_path, logs.STATION + logs.calibration_toml(factor=0.5) + secrets
    )
    _, seen = visit
    seen["answers"].clear()
    page.click("#to-open")
    page.get_by_label("Station file", exact=True).first.click()
    choose(page, "logs", log)
    choose(page, "station-file", station)
    page.click("#open")
    expect(page.locator("#about")).to_contain_text("roof.alb · 30 records")
    expect(page.locator("#from")).to_have_value("2025-06-21 13:00:30")

    table = pd.read_csv(downloaded(page, "Records of the range, as CSV"))
    assert table["time"].iloc[[0, -1]].tolist() == ["2025-06-21T12:00:30Z", "2025-06-21T12:29:30Z"]
    logged_mv = logs.daylight(logs.NOON_S + 60 * np.arange(30))
    np.testing.assert_allclose(table[logs.CHANNELS], 0.5 * logged_mv, atol=0.02)
    # Past 850 nm the band is the channel: 36 mV below against 150 above.
    np.testing.assert_allclose(table["albedo_850_1100"], 36 / 150, atol=0.01)

    answers = [request.response().text() for request in seen["answers"] if request.method == "POST"]
    assert any("roof.alb" in text for text in answers)
    assert SECRET not in "".join([*answers, page.content()])


def test_the_keyboard_chooses_a_time_and_shows_it_with_a_reference(example, tmp_path):
    page = example
    page.press("#tab-moment", "Enter")
    enter(page, "#time", "2025-02-26 12:53")
    page.keyboard.press("Tab")
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(page.locator("#time")).to_have_value("2025-02-26 12:55:00")
    # Solar noon at 52.01° N with the sun 8.5° south.
    expect(page.locator("#moment-tiles")).to_contain_text(re.compile(r"vegetation.*29\.5°"))
    expect(page.locator("#moment-tables")).to_contain_text(re.compile("CdTe.*850–1100 nm"))
    albedo = dict(zip(*trace(page, "moment-albedo", "Spectral albedo i"), strict=True))
    assert albedo[800] > 2 * albedo[670]
    expect(page.locator("#moment-light .ytitle")).to_contain_text("W/m²/nm")

    nm, reference = range(400, 1001, 50), tmp_path / "roof.csv"
    rows = {"2025-02-26T11:55Z": 0.75, "2025-02-26T12:55Z": 0.5}
    pd.DataFrame(dict.fromkeys(nm, rows)).to_csv(reference, index_label="time")
    choose(page, "reference", reference)
    assert trace(page, "moment-light", "Reference at 2025-02-26 12:55") == [[*nm], [0.75] * 13]

    enter(page, "#time", "2025-02-26 03:00")
    expect(page.locator("#moment-flags")).to_contain_text("no spectrum. It is flagged: night")
    expect(page.locator("#reference-messages")).to_contain_text("no spectrum at the chosen time")


def test_the_mouse_chooses_a_range_and_a_time(example):
    page = example
    page.click("#tab-moment")
    page.click("#span-whole")
    expect(page.locator("#timeline .xtick").first).to_contain_text("Feb 26")
    page.locator("#timeline").scroll_into_view_if_needed()
    box = page.locator("#timeline .nsewdrag").first.bounding_box()

    def at(share):
        return box["x"] + share * box["width"], box["y"] + box["height"] / 2

    page.mouse.move(*at(0.43))
    page.mouse.down()
    page.mouse.move(*at(0.77), steps=2)
    page.mouse.up()
    expect(page.locator("#from")).to_have_value(re.compile("2025-02-28 04"))
    expect(page.locator("#to")).to_have_value(re.compile("2025-03-01 21"))
    for caption, date in (("By day", "2025-02-28"), ("By month", "2025-02")):
        table = page.get_by_role("table", name=caption)
        expect(table).to_contain_text(re.compile(date + r"0\.2\d\d.*2025-03(-01)?0\.8\d\d"))
    expect(page.locator("#period-map .hm image")).to_be_visible()
    page.get_by_label("Incoming spectral irradiance").press("ArrowRight")
    expect(page.locator("#period-lines .ytitle")).to_have_text("Spectral albedo (fraction)")

    page.locator("#timeline").scroll_into_view_if_needed()
    box = page.locator("#timeline .nsewdrag").first.bounding_box()
    page.mouse.move(*at(0.79))
    expect(page.locator("#timeline .hoverlayer")).to_contain_text("Global")
    page.mouse.click(*at(0.79))
    expect(page.locator("#time")).to_have_value(re.compile("2025-03-01 12"))
    expect(page.locator("#panel-moment")).to_be_visible()
    expect(page.locator("#moment-tiles")).to_contain_text("Snow")


def test_the_swarm_can_be_cancelled_and_run_again(example):
    page = example
    page.click("#span-whole")
    enter(page, "#time", "2025-02-26 12:01")
    page.click("#tab-swarm")
    page.get_by_label("1,000").click()
    page.click("#swarm-range")
    expect(page.locator("#swarm-stage")).to_contain_text("of 1,000 records")
    page.click("#swarm-cancel")
    expect(page.locator("#swarm-messages")).to_have_text("Cancelled.")
    page.click("#swarm-time")
    with page.expect_download() as download:
        page.click("#swarm-link")
    (record,) = pd.read_csv(download.value.path()).to_dict("records")
    assert record["time"] == "2025-02-26T11:01:00Z"
    expect(page.locator("#swarm-result")).to_contain_text(f"{record['aod550']:.3f}")


def test_a_pv_export_says_what_it_needs_and_then_what_it_filled(example):
    page = example
    page.click("#span-whole")
    page.click("#tab-downloads")
    page.get_by_label("PVsyst").click()
    page.click("#download")
    expect(page.get_by_role("alert")).to_contain_text("fill in “Months never measured”")
    page.fill("#download-fill", "0.25")
    months = pd.read_csv(downloaded(page, "PVsyst"), index_col="month")["albedo"]
    assert months["June"] == 0.25
    assert months["February"] < 0.3 < 0.8 < months["March"]
    expect(page.locator("#download-result")).to_contain_text("filled with 0.250")


def test_a_bad_file_is_named_and_its_text_stays_text(page, tmp_path):
    lines = logs.TUDELFT.read_text().splitlines()
    lines[2] = lines[2].replace("15.56", MARKUP)
    (tmp_path / "raw.csv").write_text("\n".join(lines))
    page.click("#to-open")
    choose(page, "logs", tmp_path / "raw.csv")
    page.get_by_label("The TU Delft instrument").click()
    page.click("#open")
    expect(page.get_by_role("alert")).to_have_text(re.compile(r"^raw\.csv, line 3.*<img src=x"))
    assert page.locator("main img").count() == 0


def test_an_archive_opens_with_the_short_form_and_shows_its_health(page, tmp_path):
    path, status = tmp_path / "archive.sqlite", uploads.status(faults=[MARKUP])
    with Archive(path) as archive:
        later = logs.block([logs.record()] * 5, sequence=5, time_s=logs.NOON_S + 3900)
        archive.store("north", [logs.block([logs.record()] * 5), later])
        take_in(archive, [Message("albedometer/north/status", status, 99, False, time.time())])
    page.click("#to-open")
    page.fill("#logs", str(path))
    page.get_by_label("Short form").click()
    page.fill("#form-latitude", "52")
    page.fill("#form-longitude", "4.4")
    page.press("#form-timezone", "Enter")
    page.get_by_placeholder("Search").fill("Amsterdam")
    page.get_by_role("option", name="Europe/Amsterdam").click()
    page.click("#open")
    expect(page.locator("#about")).to_contain_text(re.compile(r"north.*UTC\+01:00.*not calibrated"))
    page.click("#to-health")
    expect(page.locator("#health-result mark")).to_contain_text(f"fault: {MARKUP}")
    page.get_by_text("More on north").click()
    gaps = page.get_by_role("table", name="Latest gaps")
    expect(gaps).to_contain_text("2025-06-21 12:052025-06-21 13:051:00:00")


def test_the_weather_form_gives_a_spectrum(page):
    page.click("#to-weather")
    enter(page, "#weather-ghi", "800")
    with page.expect_download() as download:
        page.click("#weather-link")
    table = pd.read_csv(download.value.path())
    # ASTM G173 has 80 % of its light in 320-1100 nm.
    assert np.trapezoid(table["irradiance"], table["wavelength"]) == pytest.approx(640, rel=0.06)
    enter(page, "#weather-ghi", "bright")
    expect(page.get_by_role("alert")).to_contain_text("must be a number")
    expect(page.locator("#weather-link")).to_have_count(0)


def test_a_page_on_another_port_can_neither_read_nor_frame_it(page, browser):
    class Blank(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            cookies.append(self.headers["Cookie"])
            self.send_response(200)
            self.send_header("Content-Type", "text/html")
            self.end_headers()

        def log_message(self, *_):
            pass

    cookies, other, root = [], browser.new_page(), page.url.partition("#")[0]
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Blank) as server:
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        other.goto(f"http://127.0.0.1:{server.server_port}/")
        server.shutdown()
    assert set(cookies) == {None}
    read = "url => fetch(url, {credentials: 'include'}).then(() => 'read', () => 'refused')"
    assert other.evaluate(read, f"{root}_dash-layout") == "refused"
    frame = """url => new Promise((onload) => document.body.append(
        Object.assign(document.createElement('iframe'), {src: url, onload: () => onload()})))"""
    other.evaluate(frame, root)
    assert other.frames[1].url.startswith("chrome-error:")
    other.close()


def test_the_page_says_when_the_app_is_gone(page, visit):
    page.click("#to-health")
    page.route("**/_dash-update-component*", lambda route: route.abort())
    page.click("#check")
    expect(page.locator("main")).to_have_attribute("data-stopped", re.compile("has stopped"))
    page.unroute_all()
    page.click("#to-open")
    expect(page.locator("main[data-stopped]")).to_have_count(0)
    _, seen = visit
    seen["faults"].clear()


def test_a_pyranometer_pair_shows_nothing_spectral(page, tmp_path):
    pair = tmp_path / "pair.csv"
    pair.write_text("time,ghi,gri\n2025-06-14T12:00Z,800,200\n2025-06-14T12:01Z,808,202\n")
    page.click("#to-open")
    choose(page, "logs", pair)
    page.get_by_label("The TU Delft instrument").check()
    page.click("#open")
    expect(page.locator("#moment-tiles")).to_contain_text("Broadband albedo, measured0.250")
    expect(page.locator("#tab-swarm")).to_be_hidden()
    assert "spectr" not in page.inner_text("#explore-log").lower()
    page.click("#tab-period")
    expect(page.locator("#period-values")).to_contain_text("0.250")
    assert not re.search("spectr|c-Si|inferred", page.inner_text("#explore-log"))
    page.click("#tab-downloads")
    expect(page.locator("#download-kind")).not_to_contain_text("Spectra")
