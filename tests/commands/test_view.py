import contextlib
import http.client
import io
import itertools
import math
import os
import re
import shutil
import signal
import time
from urllib.parse import urlsplit

import numpy as np
import psutil
import pytest
from matplotlib.image import imread
from playwright.sync_api import expect, sync_playwright

from asap_client import EVENT_DTYPE, Asap, Budget, FixedSize
from asapd.apps.status.records import fetch_records
from asapd.apps.viewer.picture import OFF_COLOUR, ON_COLOUR
from support.cameras import without_network
from support.processes import ASAPD, PATIENCE, error_line, run_asapd, wait_until
from support.recordings import SIZE, random_events, write_aedat4
from support.whole_camera import write_davis

expect.set_options(timeout=PATIENCE * 1000)

PLOTS = ("rate", "gamma", "size", "median_processing_time", "median_latency", "worst_latency")
FIRST_CLIENT_COLOUR = (0x56, 0xB4, 0xE9)
COUNT_PIXELS = """(canvas, colour) => {
    const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    let count = 0;
    for (let at = 0; at < data.length; at += 4)
        count += colour.every((value, index) => Math.abs(data[at + index] - value) < 4);
    return count;
}"""
COLUMNS_OF = """(canvas, colour) => {
    const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    const columns = new Set();
    for (let at = 0; at < data.length; at += 4)
        if (colour.every((value, index) => Math.abs(data[at + index] - value) < 4))
            columns.add((at / 4) % canvas.width);
    return [...columns].sort((a, b) => a - b);
}"""
CUT_OFF = """() => [...document.querySelectorAll("td, li, p, canvas, select")]
    .filter((each) => each.getBoundingClientRect().right > innerWidth
        || each.scrollWidth > each.clientWidth + 1)
    .map((each) => each.outerHTML)"""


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
    wait_until(lambda: not count_pixels(page, "#median_latency canvas", FIRST_CLIENT_COLOUR))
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
    expect(page.get_by_role("alert")).to_contain_text("asapd view has not answered")


def test_a_camera_that_comes_late_is_shown(processes, viewer, page, usb):
    processes.daemon(prefix=usb.prefix)
    page.goto(viewer.url)
    expect(page.locator("#source.bad")).to_contain_text("camera: ")
    expect(page.locator("td.client")).to_have_text("asapd view")
    usb.plug("davis346")
    wait_until(lambda: count_pixels(page, "#picture", ON_COLOUR))


def test_twelve_clients_can_be_read_and_ticked_at_any_width_and_ticks_are_kept(
    processes, viewer, page
):
    daemon = processes.daemon("synthetic:rate=1e3")
    names = ["twin", "twin", "__proto__", "w" * 200, *(f"/drone/estimator_{n}" for n in range(8))]
    with contextlib.ExitStack() as streams:
        for name in names:
            streams.enter_context(daemon.connect(Asap(kappa=3, gamma_min=0.5), name=name))
        page.goto(viewer.url)
        expect(page.locator("tbody.stalled")).to_have_count(12)
        labels = page.locator("td.client").all_text_contents()[:12]
        assert labels == [f"twin [{os.getpid()} #1]", f"twin [{os.getpid()} #2]", *names[2:]]
        for width in (320, 768, 1024, 1280, 390):
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate(CUT_OFF) == [], width
        boxes = page.locator("input")

        def of_boxes(member):
            return boxes.evaluate_all(f"boxes => boxes.map((box) => box.{member})")[:12]

        assert min(of_boxes("offsetWidth") + of_boxes("offsetHeight")) >= 24
        colours = of_boxes("style.accentColor")
        colours = [[*map(int, re.findall(r"\d+", colour))] for colour in colours]
        assert min(math.dist(*pair) for pair in itertools.combinations(colours, 2)) > 50

        for index in (1, 2, 11):
            boxes.nth(index).uncheck()
        page.reload()
        expect(page.locator("tbody.stalled")).to_have_count(12)
        assert [index for index, ticked in enumerate(of_boxes("checked")) if not ticked] == [
            1,
            2,
            11,
        ]
    with daemon.connect(name=names[11]):  # it has started again
        row = page.locator("tbody:not(.gone)", has_text=f"{names[11]} [")
        expect(row.get_by_role("checkbox")).not_to_be_checked()


def test_the_page_opens_with_the_past_a_stop_as_a_gap_and_a_killed_client(processes, viewer, page):
    def wait_for_record(condition):
        def is_there():
            records = fetch_records([daemon.socket], start)
            return any(condition(each) for _, record in records for each in record["clients"])

        start = time.monotonic()
        wait_until(is_there)

    daemon = processes.daemon("synthetic:rate=2e4")
    client = processes.script("for _ in connect(FixedTime(0.02), name='victim'): pass")
    wait_for_record(lambda client: client["median_latency"])
    client.freeze()
    wait_for_record(lambda client: client["health"] == "stalled")
    client.resume()
    wait_for_record(lambda client: client["median_latency"])
    client.kill()
    wait_for_record(lambda client: client["left"])

    page.goto(viewer.url)
    expect(page.locator("tbody.gone", has_text="victim")).to_contain_text("when it is killed")
    for plot in ("gamma", "size", "median_latency"):
        columns = page.locator(f"#{plot} canvas").evaluate(COLUMNS_OF, list(FIRST_CLIENT_COLOUR))
        assert np.diff(columns).max() > 10, "there is no gap"
    page.locator("#span").select_option("10 minutes")
    assert np.ptp(page.locator("#size canvas").evaluate(COLUMNS_OF, list(FIRST_CLIENT_COLOUR))) < 30


def test_a_hung_link_and_a_frozen_daemon_are_told_apart(processes, viewer, page):
    daemon = processes.daemon("synthetic:rate=2e4")
    page.clock.install()
    page.goto(viewer.url)
    expect(page.locator("td.state")).to_have_text("ok")
    daemon.freeze()
    expect(page.locator("#source.bad")).to_have_text("waiting for the daemon to answer")
    expect(page.locator("td.state")).to_have_text("unknown")
    daemon.resume()
    expect(page.locator("td.state")).to_have_text("ok")

    viewer.freeze()  # its connections stay open, as on a radio that is out of range
    page.wait_for_timeout(200)  # for a reply that is on its way
    page.clock.run_for(2000)
    assert page.get_by_role("alert").is_visible()
    assert page.locator("#picture").get_attribute("class") == "stale"
    viewer.resume()
    expect(page.get_by_role("alert")).to_be_hidden()


def test_the_page_warns_of_an_overloaded_source(processes, viewer, page, usb):
    """A slow filter stands for a small CPU."""
    slow = """
        from asapd.commands import main
        from asapd.filters import FILTERS
        FILTERS["slow"] = lambda *_: lambda events: time.sleep(len(events) / 1e6) or events["p"] < 2
        main(["run", "--set", "slow=1"])
    """
    usb.plug("davis346", rate=3_000_000)
    processes.script(slow, prefix=usb.prefix).wait_for_log("streaming from")
    page.goto(viewer.url)
    expect(page.locator("#notes .bad").first).to_contain_text("more than the daemon can carry")
    expect(page.locator("#notes")).to_contain_text(" Mbit/s; events lost before any client: ")


def test_the_page_warns_of_a_pair_that_is_not_synchronised(processes, viewer, page, usb):
    usb.plug("davis346", serial="00000001")
    processes.daemon("camera:00000001", "camera:00000002", prefix=usb.prefix)
    page.goto(viewer.url)
    expect(page.locator("#notes .bad").first).to_contain_text("right are NOT synchronised: ")


def test_every_thin_line_of_a_large_sensor_reaches_the_screen(processes, viewer, page, tmp_path):
    events, index = np.zeros(20 * 720 * 20, EVENT_DTYPE), np.arange(20 * 720 * 20)
    events["t"], events["p"] = 10**6 + index, 1
    events["x"], events["y"] = 33 + index % 20 * 61, index // 20 % 720
    processes.daemon(
        write_aedat4(tmp_path / "a.aedat4", events, (1280, 720), packet=9000), "--loop"
    )
    page.goto(viewer.url)

    def lines_on_screen():
        shot = imread(io.BytesIO(page.locator("#picture").screenshot()))[..., :3] * 255
        is_lit = (np.abs(shot - ON_COLOUR).max(axis=2) < 4).mean(axis=0) > 0.9
        return np.count_nonzero(is_lit[1:] & ~is_lit[:-1])

    for width in (1280, 390):
        page.set_viewport_size({"width": width, "height": 800})
        wait_until(lambda: lines_on_screen() == 20)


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
    for odd in ("", "x", "0", "-1", "nan", "inf", "1e999", "%ff"):
        assert status_of(viewer, f"/picture?width={odd}") == 200
        assert status_of(viewer, f"/figures?after={odd}&span={odd}") == 200
    assert {status_of(viewer, "/figures", method) for method in ("POST", "PUT", "DELETE")} == {501}

    taken = run_asapd("view", "--port", viewer.port, "--socket", processes.socket)
    assert "already in use; choose another --host or --port" in error_line(taken)


def test_listening_beyond_loopback_comes_with_a_warning(processes):
    viewer = processes.start([*without_network(), *ASAPD, "view", "--host", "0.0.0.0"])
    assert viewer.read_line().endswith(":8346/")
    assert "the page has no password" in viewer.log


MARKING_STAGE = """
    with connect(pool="p", name="marker") as stream:
        output = stream.publish("<b>marks", resolution=(173, 130))
        for package in stream:
            output.write(np.array([(package.end, 50, 7, 1)], EVENT_DTYPE))
"""


def test_a_published_stream_is_drawn_over_the_camera_and_its_chain_is_shown(
    processes, viewer, page
):
    processes.daemon("synthetic:rate=5e4")
    stage = processes.script(MARKING_STAGE)
    page.goto(viewer.url)
    expect(page.locator("#overlays")).to_have_text("■ <b>marks")
    expect(page.locator("#notes")).to_contain_text(
        re.compile('camera → marker at .* "<b>marks" at')
    )
    wait_until(lambda: page.locator("#picture").evaluate(COLUMNS_OF, [0, 255, 102]) == [101])
    assert count_pixels(page, "#picture", ON_COLOUR)
    stage.kill()
    expect(page.locator("#overlays")).to_be_empty()
    wait_until(lambda: not count_pixels(page, "#picture", (0, 255, 102)))


def test_the_viewer_shows_a_published_stream_alone(processes, page):
    processes.daemon("synthetic:rate=5e4")
    page.goto(processes.start([*ASAPD, "view", "--port", 0, "--source", "<b>marks"]).read_line())
    expect(page.locator("#picture-note")).to_have_text("nobody publishes '<b>marks'")
    processes.script(MARKING_STAGE)
    wait_until(lambda: page.locator("#picture").evaluate(COLUMNS_OF, list(ON_COLOUR)) == [50])
    assert not count_pixels(page, "#picture", OFF_COLOUR)


def test_a_member_that_joins_later_gets_a_row_under_its_pool(processes, viewer, page):
    daemon = processes.daemon("synthetic:rate=1e4")
    page.goto(viewer.url)
    names = page.locator("td.client", has_text=re.compile("^(pool <b>|first|alone|second)$"))
    with daemon.connect(pool="<b>", name="first"), daemon.connect(name="alone"):
        expect(names).to_have_text(["pool <b>", "first", "alone"])
        with daemon.connect(pool="<b>", name="second"):
            expect(names).to_have_text(["pool <b>", "first", "second", "alone"])
    expect(names).to_have_count(3)  # they are shown as gone, and the pool has ended
