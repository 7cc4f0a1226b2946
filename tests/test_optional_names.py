"""Python leaves out what its C library lacked when it was built. conda's and uv's lack much."""

import ast
import importlib
from pathlib import Path

from support.processes import PATIENCE

ROOT = Path(__file__).parent.parent
SYSTEM_MODULES = {"errno", "fcntl", "mmap", "os", "resource", "select", "signal", "socket", "time"}
# Those that glibc 2.17 and Linux 3.10 do not have, and that a program like this one might want.
OFTEN_MISSING = [
    "fcntl.F_ADD_SEALS",
    "fcntl.F_GET_SEALS",
    "fcntl.F_OFD_",
    "fcntl.F_SEAL_",
    "mmap.MADV_FREE",
    "os.EFD_",
    "os.MFD_",
    "os.O_TMPFILE",
    "os.P_PIDFD",
    "os.RWF_",
    "os.copy_file_range",
    "os.eventfd",
    "os.getrandom",
    "os.memfd_create",
    "os.pidfd_open",
    "select.EPOLLEXCLUSIVE",
    "signal.pidfd_send_signal",
    "socket.TCP_NOTSENT_LOWAT",
]


def system_names():
    for file in (*ROOT.glob("asapd/**/*.py"), *ROOT.glob("client/asap_client/**/*.py")):
        nodes = list(ast.walk(ast.parse(file.read_text())))
        imported = {each.name for node in nodes if type(node) is ast.Import for each in node.names}
        for node in nodes:
            if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
                if node.value.id in imported & SYSTEM_MODULES:
                    yield node.value.id, node.attr
            elif isinstance(node, ast.ImportFrom) and node.module in SYSTEM_MODULES:
                yield from ((node.module, each.name) for each in node.names)


def test_the_source_uses_no_name_that_this_python_or_a_common_one_lacks():
    names = set(system_names())
    assert ("os", "geteuid") in names
    assert not [
        f"{module}.{name}"
        for module, name in names
        if f"{module}.{name}".startswith(tuple(OFTEN_MISSING))
        or not hasattr(importlib.import_module(module), name)
    ]


def test_a_python_without_them_or_its_optional_modules_serves_a_recording(processes):
    (processes.folder / "sitecustomize.py").write_text(f"""
import sys
for prefix in {OFTEN_MISSING}:
    module, start = prefix.split(".")
    for name in [name for name in dir(__import__(module)) if name.startswith(start)]:
        delattr(sys.modules[module], name)
sys.modules.update(dict.fromkeys(["_bz2", "_ctypes", "_curses", "_lzma", "_sqlite3", "_ssl"]))
""")
    file = processes.folder / "events.csv"
    file.write_text("t,x,y,p\n" + "".join(f"{t},1,2,1\n" for t in range(0, 5000, 10)))
    env = {"PYTHONPATH": str(processes.folder)}
    processes.daemon(file, "--speed=max", "--time-unit=us", env=env)
    client = processes.script(
        f"""
        assert not hasattr(os, "memfd_create")
        with connect(FixedSize(100), timeout={PATIENCE}) as stream:
            say(sum(len(package.events) for package in stream))
        """,
        env=env,
    )
    assert client.read() == 500
