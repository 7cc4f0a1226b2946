import argparse
import shutil
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

from . import __doc__ as description
from . import image

_TOOLS = {
    "mmdebstrap": "mmdebstrap",
    "qemu-system-aarch64": "qemu-system-arm",
    "aarch64-linux-gnu-gcc": "gcc-aarch64-linux-gnu libc6-dev-arm64-cross",
    "cpio": "cpio",
    "git": "git",
}
_LONGEST_RUN = 3600
_MARK = "board: "
_KERNEL_FLAGS = "console=ttyAMA0 rdinit=/lib/systemd/systemd quiet panic=-1 systemd.show_status=0"


def boot(kernel: Path, initramfs: Path, console: Path, checks: list[str]) -> bool:
    machine = "-M virt -accel tcg -cpu cortex-a53 -smp 2 -m 2048 -nic none -no-reboot"
    flags = f"{_KERNEL_FLAGS} systemd.setenv=CHECKS={','.join(checks)}"
    command = ["qemu-system-aarch64", *machine.split(), "-display", "none", "-serial", "stdio"]
    command += ["-kernel", str(kernel), "-initrd", str(initramfs), "-append", flags]
    last = ""
    with (
        console.open("w", buffering=1) as log,
        subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True, errors="replace"
        ) as qemu,
    ):
        limit = threading.Timer(_LONGEST_RUN, qemu.kill)
        limit.start()
        try:
            assert qemu.stdout
            for line in qemu.stdout:
                log.write(line)
                if _MARK in line:
                    last = line.partition(_MARK)[2].rstrip()
                    print(last, flush=True)
        finally:
            limit.cancel()
            qemu.kill()
    return last.endswith(" passed, 0 failed") and not last.startswith("0 ")


def main() -> int:
    parser = argparse.ArgumentParser(
        "python -m tools.arm_board",
        description=description,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("checks", metavar="WORD", nargs="*", help="only checks named with one")
    parser.add_argument(
        "--cache",
        metavar="FOLDER",
        type=Path,
        default=image.CHECKOUT / "build/arm_board",
        help="keeps Debian's files and the console's log (default: build/arm_board)",
    )
    arguments = parser.parse_args()
    if missing := [package for tool, package in _TOOLS.items() if not shutil.which(tool)]:
        sys.exit(f"it needs more tools; run: sudo apt install {' '.join(missing)}")
    if "{}.{}".format(*sys.version_info) != image.PYTHON:
        sys.exit(f"run it with Python {image.PYTHON}, which the board has: it builds the wheel")

    cache = arguments.cache.resolve()
    cache.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=cache) as scratch:
        try:
            kernel, initramfs = image.build(cache, Path(scratch))
        except subprocess.CalledProcessError as error:
            sys.exit(f"cannot build the board: {error}")
        print(f"booting; the console goes to {cache / 'console.log'}", flush=True)
        return int(not boot(kernel, initramfs, cache / "console.log", arguments.checks))


if __name__ == "__main__":
    sys.exit(main())
