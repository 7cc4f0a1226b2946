import http.client
import shutil
import signal
from urllib.parse import urlsplit

import numpy as np
import psutil
import pytest
from playwright.sync_api import expect, sync_playwright

from asap_client import Budget, FixedSize
from asapd.apps.viewer.picture import OFF_COLOUR, ON_COLOUR
from support.cameras import without_network
from support.processes import ASAPD, PATIENCE, error_line, run_asapd, wait_until
from support.recordings import SIZE, random_events
from support.whole_camera import write_davis

expect.set_options(timeout=PATIENCE * 1000)

PLOTS = ("rate", "gamma", "size", "processing_time", "latency")
FIRST_CLIENT_COLOUR = (0x56, 0xB4, 0xE9)
COUNT_PIXELS = """(canvas, colour) => {
    const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    let count = 0;
    for (let at = 0; at < data.length; at += 4)
        count += colour.every((value, index) => Math.abs(data[at + index] - value) < 4);
    return count;
}"""


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium")):
        pytest.skip("needs Debian's chromium")
    with sync_playwright() as playwright:
        flags = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]
        launched = playwright.chromium.launch(executable_path=chromium, args=flags)
        yield launched
        launched.close()


@pytest.fixture
def page(browser):
    opened, errors = browser.new_page(), []
    opened.on("pageerror", lambda error: errors.append(error))
    yield opened
    opened.close()
    assert not errors


@pytest.fixture
def viewer(processes):
    started = processes.start([*ASAPD, "view", "--port", 0])
    started.url = started.read_line()
    started.port = urlsplit(started.url).port
    return started


def count_pixels(page, selector, colour):
    return page.locator(selector).evaluate(COUNT_PIXELS, list(colour))


def status_of(viewer, path, method="GET", **headers):
    connection = http.client.HTTPConnection("127.0.0.1", viewer.port, timeout=PATIENCE)
    try:
        connection.request(method, path, headers=headers)
        return connection.getresponse().status
    finally:
        connection.close()


def test_the_page_shows_events_and_plots_a_client_with_nothing_from_elsewhere(
    processes, viewer, page
):
    daemon = processes.daemon("synthetic:rate=5e4")
    processes.script("for _ in connect(FixedSize(100), name='heavy'): time.sleep(0.02)")
    requests = []
    page.on("request", lambda request: requests.append(request))
    page.goto(viewer.url)
    expect(page.locator("#source")).to_contain_text("synthetic:rate=5e4: 346×260")
    expect(page.locator("tbody.overloaded", has_text="heavy")).to_contain_text("can process")
    for colour in (ON_COLOUR, OFF_COLOUR):
        wait_until(lambda colour=colour: count_pixels(page, "#picture", colour) > 20)
    for plot in PLOTS:
        wait_until(lambda plot=plot: count_pixels(page, f"#{plot} canvas", FIRST_CLIENT_COLOUR))
    page.locator("tbody", has_text="heavy").get_by_role("checkbox").uncheck()
    wait_until(lambda: not count_pixels(page, "#latency canvas", FIRST_CLIENT_COLOUR))
    assert {(each.method, each.url.startswith(viewer.url)) for each in requests} == {("GET", True)}

    assert daemon.client("asapd view")
    page.close()
    wait_until(lambda: not daemon.client("asapd view"), "it to leave when nobody watches")


def test_events_lie_over_the_frame_and_the_page_follows_a_restart(
    processes, viewer, page, tmp_path
):
    page.goto(viewer.url)
    expect(page.locator("#source")).to_contain_text("no daemon at")
    daemon = processes.daemon("synthetic:rate=5e4")
    wait_until(lambda: count_pixels(page, "#picture", ON_COLOUR))
    daemon.kill()
    expect(page.locator("#picture")).to_have_class("stale")

    white = np.full(SIZE[::-1], 255, "u1")
    processes.daemon(write_davis(tmp_path / "a.aedat4", random_events(10_000), white), "--loop")
    wait_until(lambda: count_pixels(page, "#picture", (200, 200, 200)) > 80_000)
    wait_until(lambda: count_pixels(page, "#picture", ON_COLOUR))
    viewer.signal(signal.SIGTERM)
    assert (viewer.wait(), viewer.log) == (0, "")
    expect(page.locator("#source")).to_have_text("asapd view does not answer")


def test_a_camera_that_comes_late_is_shown(processes, viewer, page, usb):
    processes.daemon(prefix=usb.prefix)
    page.goto(viewer.url)
    expect(page.locator("#source.bad")).to_contain_text("camera: ")
    expect(page.locator("td.client")).to_have_text("asapd view")
    usb.plug("davis346")
    wait_until(lambda: count_pixels(page, "#picture", ON_COLOUR))


def test_a_name_stays_text_in_the_page(processes, viewer, page):
    name = '<img src=x onerror="document.title=1"><b>&amp;'
    daemon = processes.daemon("synthetic:rate=1e4")
    with daemon.connect(Budget(0.01), name=name), daemon.connect(FixedSize(9), name="a\n\u202eb"):
        page.goto(viewer.url)
        expect(page.locator("td.client").nth(0)).to_have_text(name)
        expect(page.locator("td.client").nth(1)).to_have_text(r"a\n\u202eb")
    assert page.locator("img, b").count() == 0
    assert page.title() == "asapd"


def test_it_listens_on_loopback_and_answers_only_its_own_page(processes, viewer):
    (listening,) = psutil.Process(viewer.pid).net_connections("inet")
    assert listening.laddr.ip == "127.0.0.1"
    for host in ("localhost:9000", "127.0.0.1", "[::1]:8346"):
        assert status_of(viewer, "/figures", Host=host) == 200
    for host in ("rebound.example", "127.0.0.1.example", "localhost.example:80", "[", ""):
        assert [status_of(viewer, path, Host=host) for path in ("/", "/picture")] == [403, 403]
    assert status_of(viewer, "/picture", **{"Sec-Fetch-Site": "cross-site"}) == 403
    assert status_of(viewer, "/../server.py") == 404
    assert {status_of(viewer, "/figures", method) for method in ("POST", "PUT", "DELETE")} == {501}

    taken = run_asapd("view", "--port", viewer.port, "--socket", processes.socket)
    assert "already in use; choose another --host or --port" in error_line(taken)


def test_listening_beyond_loopback_comes_with_a_warning(processes):
    viewer = processes.start([*without_network(), *ASAPD, "view", "--host", "0.0.0.0"])
    assert viewer.read_line().endswith(":8346/")
    assert "the page has no password" in viewer.log
