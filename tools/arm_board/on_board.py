"""The checks. They run in order on the board, as root, and the first installs the service."""

import grp
import os
import pwd
import shlex
import signal
import subprocess
import sys
import time
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

from asap_client._protocol import ask

ACTORS = "/opt/asapd/bin/python /opt/proof/tools/arm_board/actors.py"
VIVID = "/opt/asapd/bin/python -u /opt/proof/tools/arm_board/vivid.py"
SERVICE = "asapd@default.service"
SETTINGS = Path("/etc/asapd/default.toml")
UNITS = Path("/etc/systemd/system")
GADGET = Path("/sys/kernel/config/usb_gadget/camera")
PORT = Path("/sys/bus/usb/devices/1-1")
# A rate and a tick that an emulated processor can keep up with.
SYNTHETIC = 'source = "synthetic:rate=5000"\ntick = 0.02\n'
PATIENCE = 90

CHECKS: list[Callable[[], None]] = []


def check(function: Callable[[], None]) -> Callable[[], None]:
    CHECKS.append(function)
    return function


def shell(command: str, *, user: str = "root", status: int = 0, timeout: float = PATIENCE) -> str:
    print(f"{user}$ {command}")
    switch = ["setpriv", f"--reuid={user}", f"--regid={user}", "--init-groups"]
    result = subprocess.run(
        [*switch, "sh", "-c", f"exec {command}"],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=timeout,
    )
    print(result.stdout, end="")
    assert result.returncode == status, f"`{command}` gave status {result.returncode}"
    return result.stdout.strip()


def wait_until(condition: Callable[[], object], what: str) -> None:
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(1)


def journal(unit: str = SERVICE) -> str:
    return subprocess.check_output(["journalctl", "-o", "cat", "-u", unit], text=True)


def show(name: str, unit: str = SERVICE) -> str:
    command = ["systemctl", "show", "--value", "-p", name, unit]
    return subprocess.check_output(command, text=True).strip()


def status(camera: str = "default") -> dict[str, Any]:
    return ask([f"/run/asapd/{camera}.sock"], {"type": "status"}, PATIENCE)


def override(unit: str, text: str) -> None:
    (UNITS / f"{unit}.d").mkdir(exist_ok=True)
    (UNITS / f"{unit}.d/override.conf").write_text(f"[Service]\n{text}\n")
    shell("systemctl daemon-reload")


def algorithm_streams(after_gaps: int) -> None:
    line = f"streaming after {after_gaps} gaps"
    wait_until(lambda: line in journal("algorithm"), f"the algorithm to be {line}")


def disturb_and_recover(number: signal.Signals) -> None:
    gaps, pid = journal("algorithm").count("streaming after"), int(show("MainPID"))
    assert pid, "the daemon is not running"
    os.kill(pid, number)
    algorithm_streams(after_gaps=gaps)
    assert status()["daemon"]["pid"] != pid
    assert show("NRestarts", "algorithm") == "0"


def reload(settings: str, outcome: str, status: int = 0) -> None:
    before = journal().count(outcome)
    SETTINGS.write_text(settings)
    shell(f"systemctl reload {SERVICE}", status=status)
    wait_until(lambda: journal().count(outcome) > before, f"{outcome!r} in the journal")


def plug_in(vendor: str, product: str) -> None:
    """The kernel plays a USB device with these numbers. It has none of a camera's firmware."""
    if not GADGET.exists():
        for folder in ("configs/c.1", "functions/Loopback.0"):
            (GADGET / folder).mkdir(parents=True)
        (GADGET / "configs/c.1/loop").symlink_to(GADGET / "functions/Loopback.0")
    (GADGET / "idVendor").write_text(f"0x{vendor}")
    (GADGET / "idProduct").write_text(f"0x{product}")
    (GADGET / "UDC").write_text("dummy_udc.0")


def unplug() -> None:
    (GADGET / "UDC").write_text("\n")
    wait_until(lambda: not PORT.exists(), "the device to go")


@check
def install_starts_the_service_with_no_camera() -> None:
    shell("depmod")
    shell("systemd-sysusers --inline 'u pilot 1000' 'u stranger 1001'")
    assert "would write" in shell("asapd service install --dry-run", user="pilot")
    assert not SETTINGS.exists()
    shell("env SUDO_USER=pilot asapd service install")
    assert show("ActiveState") == "active"
    assert Path(f"/proc/{show('MainPID')}/stat").stat().st_uid == pwd.getpwnam("asapd").pw_uid
    wait_until(lambda: "no camera found" in show("StatusText"), "the status")
    assert "no camera found" in shell("asapd doctor", user="pilot", status=1)
    assert show("NRestarts") == "0"


@check
def the_sandbox_scores_2_or_better() -> None:
    shell(f"systemd-analyze security --no-pager --threshold=20 {SERVICE} >/tmp/score")
    shell("tail -n 1 /tmp/score")


@check
def a_usb_camera_plugged_in_later_can_be_opened_and_no_other_device() -> None:
    shell("modprobe -a dummy_hcd libcomposite usb_f_ss_lb")
    wait_until(GADGET.parent.exists, "configfs")
    shell("udevadm settle")
    pid, report = show("MainPID"), Path("/dev/shm/probe")
    override(SERVICE, f"ExecReload=\nExecReload={ACTORS} usb_probe {report}")
    try:
        shell(f"systemctl reload --no-block {SERVICE}")
        wait_until(report.exists, "the probe")
        plug_in("152a", "841a")
        wait_until(lambda: report.read_text() == "opened 152a", "the probe to open the camera")
    finally:
        override(SERVICE, "")
    # The daemon gets as far as the driver, which finds that this is no real camera.
    wait_until(lambda: "cannot be opened" in status()["source"]["state"], "the driver")
    assert "the user asapd may open" in shell("asapd doctor", user="pilot", status=1)
    unplug()
    for vendor, product, group in [
        ("04b4", "00f5", "asapd"),
        ("31f7", "0003", "asapd"),
        ("1d6b", "0104", "root"),
    ]:
        plug_in(vendor, product)
        wait_until((PORT / "1-1:1.0").exists, "the device")
        shell("udevadm settle")
        address = int((PORT / "devnum").read_text())
        node = Path(f"/dev/bus/usb/001/{address:03}").stat()
        assert grp.getgrgid(node.st_gid).gr_name == group
        assert not node.st_mode & 0o002
        unplug()
    assert show("MainPID") == pid


@check
def the_sandbox_captures_from_a_video_device_that_the_rules_name_and_no_other() -> None:
    # Each has one HDMI input. The first has an output too, and the second is multi-planar.
    kinds = "node_types=0x101,1 multiplanar=1,2 num_inputs=1,1 input_types=3,3"
    shell(f"modprobe vivid n_devs=2 {kinds} num_outputs=1,1 output_types=1,1")
    shell("udevadm settle")
    assert "Permission denied" in shell("head -c 0 /dev/video0", user="asapd", status=1)
    rules = Path("/usr/local/lib/udev/rules.d/70-asapd.rules").read_text()
    Path("/etc/udev/rules.d").mkdir(parents=True, exist_ok=True)
    Path("/etc/udev/rules.d/71-vivid.rules").write_text(rules.replace("rp1-cfe", "vivid"))
    shell("asapd service install")
    shell("udevadm settle")
    assert shell("stat -c %U:%G:%a /dev/video0 /dev/media0").split() == ["asapd:video:660"] * 2
    override(SERVICE, f"TimeoutStartSec=600\nExecReload=\nExecReload={VIVID}")
    try:
        shell(f"systemctl reload {SERVICE}", timeout=600)
    finally:
        override(SERVICE, "")
    wait_until(lambda: "vivid: all passed" in journal(), "the checks' last line")


@check
def install_again_keeps_the_settings() -> None:
    SETTINGS.write_text(SYNTHETIC + "core = 0\npriority = 10\n")
    shell("asapd service install")
    assert SETTINGS.read_text().startswith(SYNTHETIC)
    assert status()["source"]["state"] == "streaming"


@check
def only_the_serving_thread_is_pinned_and_real_time() -> None:
    pid = int(show("MainPID"))
    others = [int(task) for task in os.listdir(f"/proc/{pid}/task") if int(task) != pid]
    assert os.sched_getscheduler(pid) & ~os.SCHED_RESET_ON_FORK == os.SCHED_FIFO
    assert os.sched_getparam(pid).sched_priority == 10
    assert os.sched_getaffinity(pid) == {0}
    assert {os.sched_getscheduler(task) for task in others} == {os.SCHED_OTHER}
    assert all(os.sched_getaffinity(task) == {0, 1} for task in others)


@check
def a_client_of_another_user_that_starts_first_waits_and_streams() -> None:
    SETTINGS.write_text(SYNTHETIC)
    shell(f"systemctl stop {SERVICE}")
    shell(f"cp /usr/local/share/asapd/algorithm.service {UNITS}")
    override("algorithm.service", f"ExecStart=\nExecStart={ACTORS} algorithm")
    assert (state := show("ActiveState")) == "inactive", state
    shell("systemctl start algorithm")
    algorithm_streams(after_gaps=0)
    assert "on cores [1]" in journal("algorithm")
    (client,) = status()["clients"]
    assert (client["core"], client["pinned"]) == (1, True)
    assert client["memory_bytes"]
    assert client["cpu_seconds"]
    assert Path(f"/proc/{show('MainPID')}/timerslack_ns").read_text().strip() == "1000"
    assert "algorithm" in shell("asapd status", user="pilot")
    shell("asapd doctor", user="pilot")


@check
def a_user_outside_the_group_is_refused() -> None:
    refusal = shell(f"{ACTORS} sample default", user="stranger")
    assert refusal.startswith("RefusedError: no permission")
    assert "usermod -aG asapd-clients" in shell("asapd doctor", user="stranger", status=1)


@check
def a_killed_daemon_comes_back_and_the_client_resumes() -> None:
    disturb_and_recover(signal.SIGKILL)


@check
def a_frozen_daemon_is_restarted_by_the_watchdog() -> None:
    assert "Watchdog timeout" not in journal()
    disturb_and_recover(signal.SIGSTOP)
    assert "Watchdog timeout" in journal()


@check
def a_reload_takes_effect_and_a_bad_one_changes_nothing() -> None:
    pid = show("MainPID")
    assert shell(f"{ACTORS} sample default", user="pilot") == "[0, 1]"
    assert "may change" in shell("asapd set polarity=off", user="pilot", status=1)
    reload(SYNTHETIC + 'admin_group = "pilot"\n[filters]\npolarity = "on"\n', "reloaded")
    assert shell(f"{ACTORS} sample default", user="pilot") == "[1]"
    reload(SYNTHETIC + '[filters]\npolarty = "off"\n', "did you mean polarity?", status=1)
    assert "reload refused" in show("StatusText")
    assert shell(f"{ACTORS} sample default", user="pilot") == "[1]"
    shell("asapd set polarity=off", user="pilot")
    reload(SYNTHETIC, "reloaded")
    assert show("MainPID") == pid
    shell(f"systemctl status --no-pager {SERVICE}")


@check
def the_recorder_keeps_its_newest_parts_and_goes_on_after_it_is_killed() -> None:
    unit, folder = "asapd-record@default.service", Path("/var/lib/asapd-record/default")

    def numbers() -> list[int]:
        return sorted(int(path.stem.removeprefix("part-")) for path in folder.glob("part-*"))

    SETTINGS.write_text(SYNTHETIC.replace("5000", "10000"))
    override(unit, "Environment=SPLIT=1 KEEP=1")
    shell("asapd service install --record")
    shell(f"systemd-analyze security --no-pager --threshold=15 {unit} >/tmp/score")
    shell("tail -n 1 /tmp/score")
    wait_until(lambda: numbers() and numbers()[0] > 1, "the oldest part to be deleted")
    os.kill(int(show("MainPID", unit)), signal.SIGKILL)
    last = numbers()[-1]
    wait_until(lambda: numbers()[-1] > last + 1, "the recorder to go on")
    shell("asapd service uninstall --record")
    assert (show("ActiveState", unit), show("ActiveState")) == ("inactive", "active")
    assert sum(path.stat().st_size for path in folder.iterdir()) <= 2**20
    assert "was interrupted before" in shell(f"asapd info {folder}", user="pilot")
    assert "Permission denied" in shell(f"ls {folder}", user="stranger", status=2)
    SETTINGS.write_text(SYNTHETIC)


@check
def a_second_camera_plays_a_recording_and_a_stop_is_no_end_of_file() -> None:
    shell("systemctl stop algorithm")
    rows = (f"{index * 500},{index % 64},{index % 48},{index % 2}\n" for index in range(4000))
    Path("/etc/asapd/flight.csv").write_text("t,x,y,p\n" + "".join(rows))
    settings = 'source = "flight.csv"\ntick = 0.02\nloop = true\n[reading]\ntime_unit = "us"\n'
    Path("/etc/asapd/left.toml").write_text(settings)
    shell("asapd service install --camera left")
    command = shlex.split(f"{ACTORS} hold left")
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as client:
        assert client.stdout
        assert client.stdout.readline() == "streaming\n"
        shell("systemctl stop asapd@left.socket")
        ending = client.stdout.read()
    assert ending == "DaemonLostError: the daemon at /run/asapd/left.sock was stopped\n", ending
    assert show("Result", "asapd@left") == "success"
    assert not Path("/run/asapd/left.sock").exists()


@check
def the_boot_targets_start_it_and_it_reads_a_dv_stream() -> None:
    Path("/etc/asapd/left.toml").write_text('source = "dv://127.0.0.1:7777"\ntick = 0.02\n')
    with subprocess.Popen(shlex.split(f"{ACTORS} dv_server 7777")) as server:
        try:
            shell("systemctl start multi-user.target")
            wait_until(lambda: show("ActiveState", "asapd@left") == "active", "the service")
            assert shell(f"{ACTORS} sample left", user="pilot") == "[0, 1]"
        finally:
            server.kill()


@check
def uninstall_leaves_only_the_settings() -> None:
    shell("asapd service uninstall")
    assert (show("LoadState"), show("ActiveState")) == ("not-found", "inactive")
    assert not list(Path("/run/asapd").iterdir())
    assert not list(Path("/usr/local").rglob("*asapd*"))
    assert not list(UNITS.glob("*.wants/asapd*"))
    assert SETTINGS.read_text() == SYNTHETIC


@check
def the_c_passes_its_tests_on_arm() -> None:
    names = (
        "core",
        "client/test_arrays.py",
        "formats/test_word_decoder.py",
        "lanes/test_routine.py",
    )
    tests = " ".join(f"/opt/proof/tests/{name}" for name in names)
    shell(f"python -m pytest -q --timeout=900 --color=no {tests}", timeout=1800)


def main() -> int:
    words = list(filter(None, os.environ.get("CHECKS", "").split(",")))
    first, *rest = CHECKS
    chosen = [each for each in rest if not words or any(word in each.__name__ for word in words)]
    print(f"board: {os.uname().machine}, {shell('systemctl --version').splitlines()[0]}")
    passed = failed = 0
    for each in (first, *chosen):
        name = each.__name__.replace("_", " ")
        try:
            each()
        except Exception as error:
            traceback.print_exc()
            shell("journalctl --no-pager -o short-monotonic -n 40 -u 'asapd*' -u algorithm")
            print(f"board: FAILED {name}: {error!r}")
            failed += 1
            if each is first:
                break
        else:
            print(f"board: ok     {name}")
            passed += 1
    shell("journalctl --no-pager -o short-monotonic -u 'asapd@*' -u algorithm")
    print(f"board: {passed} passed, {failed} failed")
    time.sleep(1)  # for the serial port to drain
    return failed


if __name__ == "__main__":
    sys.exit(main())
