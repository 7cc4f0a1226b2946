import json
import math
import re
import shutil
import subprocess
from urllib.parse import urlencode, urlsplit
from urllib.request import ProxyHandler, build_opener

import pytest
from prometheus_client.parser import text_string_to_metric_families

from asap_client import FixedSize, NoDaemonError
from asapd.apps.viewer.metrics import MOST_NAMES, OTHERS, Metrics
from support.doc_blocks import ROOT, code_block
from support.processes import ASAPD, PATIENCE, wait_until
from support.statuses import MadeUpDaemon

ODD_NAME = 'a"} 1\n# b\\\r追'
ODD_NAME_SHOWN = 'a"} 1\\n# b\\\\r追'

needs_prometheus = pytest.mark.skipif(
    not shutil.which("promtool"), reason="needs Debian's prometheus"
)


class Scraper:
    def __init__(self):
        self.daemon = MadeUpDaemon()
        self.metrics = Metrics(lambda: self.daemon.status())

    def __call__(self):
        """The values by name and, in the order of their names, labels."""
        families = text_string_to_metric_families(self.metrics.text().decode())
        return {
            (sample.name, *(value for _, value in sorted(sample.labels.items()))): sample.value
            for family in families
            for sample in family.samples
        }


@pytest.fixture
def scrape():
    return Scraper()


def get(url):
    with build_opener(ProxyHandler({})).open(url, timeout=PATIENCE) as response:
        return response.read()


def promtool(*arguments, **options):
    result = subprocess.run(["promtool", *map(str, arguments)], capture_output=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr


def test_each_package_is_in_the_buckets_that_its_time_is_under(scrape):
    client, latencies = scrape.daemon.join("a"), (1e-7, 0.00102, 0.00103, 0.5, 100)
    for latency in latencies:
        client.finish(latency, processing_time=1e308)
    found = scrape()
    buckets = {float(key[2]): n for key, n in found.items() if "latency_seconds_bucket" in key[0]}
    assert buckets == {bound: sum(each <= bound for each in latencies) for bound in buckets}
    assert (buckets[0.001024], buckets[math.inf]) == (2, 5)
    assert found["asapd_client_latency_seconds_sum", "a"] == pytest.approx(sum(latencies))
    assert all(map(math.isfinite, found.values()))


def test_a_names_counters_only_grow_as_namesakes_and_daemons_come_and_go(scrape):
    dropped = ("asapd_client_events_total", "twin", "dropped")
    first, second = scrape.daemon.join("twin"), scrape.daemon.join("twin")
    first.count(dropped=100)
    second.count(dropped=20)
    scrape.daemon.run()
    assert (scrape()[dropped], scrape()["asapd_clients", "twin", "losing"]) == (120, 2)
    scrape.daemon.leave(first)
    second.count(dropped=3)
    assert scrape()[dropped] == 123
    scrape.daemon = MadeUpDaemon(pid=11)
    assert (scrape()[dropped], scrape()["asapd_clients", "twin", "ok"]) == (123, 0)
    scrape.daemon.join("twin").count(dropped=4000)
    assert scrape()[dropped] == 4123


def test_the_series_are_bounded_and_old_names_make_room(scrape):
    daemon = scrape.daemon
    daemon.join("steady")
    for batch in range(3):
        clients = [daemon.join(f"job {batch}.{number}") for number in range(60)]
        for client in clients:
            client.count(delivered=1)
        found = scrape()
        for client in clients:
            daemon.leave(client)
    assert sum(key[0].startswith("asapd_client") for key in found) == 54 * (MOST_NAMES + 1)
    assert found["asapd_client_events_total", OTHERS, "delivered"] == 181 - MOST_NAMES
    daemon.run(interval=3601)
    daemon.join("new")
    assert {key[1] for key in scrape() if key[0] == "asapd_clients"} == {"steady", "new"}


def test_the_sources_state_and_a_daemon_that_is_away(scrape):
    trouble = {"state": "unplugged", "overloaded": True, "pair": {"synchronised": False}}
    scrape.daemon.source |= trouble | {"warnings": ["a", "b"], "dropped": 7}
    found = {key[0].removeprefix("asapd_source_"): value for key, value in scrape().items()}
    expected = {"streaming": 0, "overloaded": 1, "synchronised": 0, "warnings": 2}
    assert found.items() >= (expected | {"dropped_events_total": 7, "asapd_up": 1}).items()
    docs = (ROOT / "docs/reference/metrics.md").read_text()
    assert all(f"`{key[0]}`" in docs for key in scrape())

    def fail():
        raise NoDaemonError

    scrape.daemon.status = fail
    assert scrape() == {("asapd_up",): 0}


@needs_prometheus
@pytest.mark.slow
def test_prometheus_scrapes_it_and_the_alert_of_the_docs_fires(processes):
    daemon = processes.daemon("synthetic:rate=5e4")
    processes.script("for _ in connect(FixedSize(100), name='heavy'): time.sleep(0.02)")
    url = processes.start([*ASAPD, "view", "--port", 0]).read_line()
    rules, config = processes.folder / "rules.yml", processes.folder / "prometheus.yml"
    rules.write_text(code_block("docs/how-to/prometheus.md", "Alert on lost events", "yaml"))
    promtool("check", "rules", rules)
    rules.write_text(rules.read_text().replace("for: 1m", "for: 1s"))
    job = {"job_name": "asapd", "static_configs": [{"targets": [urlsplit(url).netloc]}]}
    intervals = {"scrape_interval": "1s", "evaluation_interval": "1s"}
    settings = {"global": intervals, "rule_files": [str(rules)], "scrape_configs": [job]}
    config.write_text(json.dumps(settings))
    flags = [f"--config.file={config}", f"--storage.tsdb.path={processes.folder / 'data'}"]
    prometheus = processes.start(["prometheus", *flags, "--web.listen-address=127.0.0.1:0"])
    prometheus.wait_for_log("Server is ready")
    (address,) = re.findall(r'"Listening on" .*address=(\S+)', prometheus.log)

    def query(expression):
        reply = json.loads(get(f"http://{address}/api/v1/query?{urlencode({'query': expression})}"))
        return {
            each["metric"]["client"]: float(each["value"][1]) for each in reply["data"]["result"]
        }

    with daemon.connect(FixedSize(2**18), name=ODD_NAME, max_delay=None, roi=(0, 0, 1, 1)):
        assert wait_until(lambda: query('ALERTS{alertstate="firing"}')) == {"heavy": 1}
        assert query("sum by (client) (asapd_clients)") == {"heavy": 1, ODD_NAME_SHOWN: 1}
        promtool("check", "metrics", input=get(f"{url}metrics"))
    times = query("histogram_quantile(0.5, asapd_client_processing_time_seconds_bucket)")
    assert 0.016 < times["heavy"] < 1
    assert "asapd view" not in daemon.log
