"""Builds the board's only file system, which it holds in memory. No ARM code runs here."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[2]
PYTHON = "3.11"

_SUITE = "bookworm"
_PACKAGES = (
    "base-files,base-passwd,coreutils,dash,kmod,libatomic1,libc-bin,libpython3-dev,libstdc++6,"
    "mount,python3,systemd,udev,util-linux"
)
_UNNEEDED = ("usr/share/doc", "usr/share/locale", "usr/share/man", "usr/include", "var/cache")
_VIVID = ("test-drivers", "mc", "v4l2-core", "common", "cec", "rc")  # and what it needs
_MODULES = ["drivers/usb/common", "drivers/usb/core", "drivers/usb/gadget", "fs/configfs"]
_MODULES += [f"drivers/media/{name}" for name in _VIVID]
_PLATFORMS = [f"--platform=manylinux_2_{minor}_aarch64" for minor in range(17, 37)]
_PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]

_UNIT = """\
[Unit]
After=multi-user.target
SuccessAction=poweroff-immediate
FailureAction=poweroff-immediate

[Service]
Environment=LANG=C.UTF-8 PATH=/opt/asapd/bin:/usr/sbin:/usr/bin:/sbin:/bin
ExecStart=/opt/asapd/bin/python -u /opt/proof/tools/arm_board/on_board.py
StandardOutput=tty
TTYPath=/dev/ttyAMA0
"""


def build(cache: Path, scratch: Path) -> tuple[Path, Path]:
    """Returns the kernel and the initramfs."""
    os.umask(0o022)
    system = _debian(cache / "system", _PACKAGES)
    linux = _debian(cache / "kernel", "linux-image-arm64")
    source = _copy_checkout(scratch / "source")
    wheel = _cross_build(source, system, scratch / "wheel")

    print("making the file system", flush=True)
    root = scratch / "root"
    _run("cp", "-a", system, root)
    for folder in _UNNEEDED:
        shutil.rmtree(root / folder, ignore_errors=True)
    _add_modules(root, linux)
    _configure(root)
    _install(root, wheel)
    for folder in ("tests", "tools", ".ci"):  # the tests read .ci's list of packages
        shutil.copytree(source / folder, root / "opt/proof" / folder)
    shutil.copy(source / "pyproject.toml", root / "opt/proof")
    # The emulated processor would take minutes over this.
    folders = (root / "opt", root / f"usr/lib/python{PYTHON}")
    _run(
        sys.executable,
        "-m",
        "compileall",
        "-qq",
        "-x",
        "/numpy/.*/tests/",
        "-s",
        root,
        "-p",
        "/",
        *folders,
    )
    initramfs = scratch / "initramfs"
    pack = 'find . -print0 | cpio --quiet --null --create --format=newc --owner=0:0 -O "$0"'
    _run("sh", "-c", pack, initramfs, cwd=root)
    return next(linux.glob("boot/vmlinuz-*")), initramfs


def _run(*words: object, cwd: Path | None = None, **variables: str) -> None:
    subprocess.run(list(map(str, words)), check=True, cwd=cwd, env={**os.environ, **variables})


def _debian(folder: Path, packages: str) -> Path:
    if not folder.exists():
        print(f"fetching Debian's {folder.name}", flush=True)
        archive, draft = folder.with_suffix(".tar"), folder.with_suffix(".part")
        shutil.rmtree(draft, ignore_errors=True)
        draft.mkdir()
        # Through an archive, the files are the caller's even when that is not root.
        options = ["--quiet", "--variant=extract", "--arch=arm64", f"--include={packages}"]
        _run("mmdebstrap", *options, _SUITE, archive)
        _run("tar", "--extract", "--file", archive, "--exclude=./dev/*", cwd=draft)
        archive.unlink()
        draft.rename(folder)
    return folder


def _copy_checkout(target: Path) -> Path:
    """Without what git ignores, such as this machine's own build."""
    command = ["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"]
    for name in subprocess.check_output(command, cwd=CHECKOUT, text=True).split("\0"):
        if (CHECKOUT / name).is_file():
            (target / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(CHECKOUT / name, target / name)
    return target


def _cross_build(source: Path, system: Path, output: Path) -> Path:
    print("building the aarch64 wheel", flush=True)
    headers = system / "usr/include"
    _run(
        *(*_PIP, "wheel", "--no-deps", "--wheel-dir", output, source),
        "--config-settings=--build-option=--plat-name=linux_aarch64",
        CC="aarch64-linux-gnu-gcc",
        LDSHARED="aarch64-linux-gnu-gcc -shared",
        CFLAGS=f"-Werror -I{headers}/python{PYTHON} -idirafter {headers}",
        SETUPTOOLS_EXT_SUFFIX=f".cpython-{PYTHON.replace('.', '')}-aarch64-linux-gnu.so",
    )
    return next(output.glob("asapd-*_aarch64.whl"))


def _add_modules(root: Path, linux: Path) -> None:
    (modules,) = linux.glob("lib/modules/*")
    target = root / modules.relative_to(linux)
    for folder in _MODULES:
        shutil.copytree(modules / "kernel" / folder, target / "kernel" / folder)
    for index in modules.glob("modules.*"):
        shutil.copy(index, target)


def _configure(root: Path) -> None:
    """What the packages' own scripts would have done, and the unit that runs the checks."""
    for name in ("passwd", "group"):
        text = (root / f"usr/share/base-passwd/{name}.master").read_text()
        (root / "etc" / name).write_text(text)
    (root / "etc/machine-id").write_text("a" * 32 + "\n")
    (root / "etc/hostname").write_text("robot\n")
    (root / "etc/nsswitch.conf").write_text("passwd: files\ngroup: files\nhosts: files\n")
    units = root / "etc/systemd/system"
    (units / "graphical.target.wants").mkdir(parents=True)
    (units / "proof.service").write_text(_UNIT)
    (units / "graphical.target.wants/proof.service").symlink_to("../proof.service")
    for unit in ("getty.target", "systemd-logind.service", "systemd-hwdb-update.service"):
        (units / unit).symlink_to("/dev/null")


def _install(root: Path, wheel: Path) -> None:
    """Lays out /opt/asapd as `python3 -m venv` and pip would on the board."""
    environment = root / "opt/asapd"
    packages = environment / f"lib/python{PYTHON}/site-packages"
    _run(
        *(*_PIP, "install", "--target", packages, "--only-binary=:all:", "--no-compile"),
        *("--platform=linux_aarch64", "--platform=manylinux2014_aarch64", *_PLATFORMS),
        *("--root-user-action=ignore", "--no-warn-conflicts", wheel, "pytest", "pytest-timeout"),
    )
    (environment / "pyvenv.cfg").write_text("home = /usr/bin\n")
    (environment / "bin").mkdir()
    (environment / "bin/python").symlink_to("/usr/bin/python3")
    script = (packages / "bin/asapd").read_text()
    command = environment / "bin/asapd"
    command.write_text("#!/opt/asapd/bin/python\n" + script[script.index("import ") :])
    command.chmod(0o755)
