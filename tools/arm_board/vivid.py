"""The MIPI source's use of V4L2, against a real kernel's test driver. It runs on the board."""

import contextlib
import ctypes
import errno
import mmap
import select
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from asapd.formats.word_decoder import Encoding
from asapd.sources.mipi import kernel
from asapd.sources.mipi.capture import BUFFERS, Capture, Copier, Frame
from asapd.sources.mipi.controls import Controls
from asapd.sources.mipi.graph import Graph
from asapd.sources.mipi.kernel import Node
from asapd.sources.mipi.markers import MarkerCutter
from asapd.sources.mipi.sensors import attached_sensors

WIDTH, HEIGHT = 1280, 720
PATIENCE = 60
_OUTPUT, _MMAP = 2, 1  # a buffer's type and its memory


class Stream:
    def __init__(self, video: Node, capture: Capture) -> None:
        self.video, self.capture, self.controls = video, capture, Controls(video)

    def next(self, copy: Copier = lambda memory, used: memory[used - 1 : used]) -> Frame:
        assert select.select([self.video.descriptor], [], [], PATIENCE)[0], "no frame came"
        frame = self.capture.take(copy)
        assert frame, "the node was readable, and had no frame"
        return frame

    def until(self, condition: Callable[[Frame], bool], *copy: Copier) -> Frame:
        deadline = time.monotonic() + PATIENCE
        while not condition(frame := self.next(*copy)):
            assert time.monotonic() < deadline, "no such frame came"
        return frame

    def press(self, button: str) -> None:
        with contextlib.suppress(OSError):  # a button cannot be read back
            self.controls.set(button, 0)


@contextlib.contextmanager
def streaming(path: Path) -> Iterator[Stream]:
    with Node(path) as video, Capture(video) as capture:
        assert (capture.driver, capture.set_format("GREY", WIDTH, HEIGHT)) == ("vivid", "GREY")
        capture.start()
        yield Stream(video, capture)


def failure_of(action: Callable[[], object]) -> int | None:
    try:
        action()
    except OSError as error:
        return error.errno
    return None


def video_nodes() -> dict[str, Path]:
    nodes: dict[str, Path] = {}
    for path in Path("/dev").glob("media*"):
        with Node(path) as media:
            nodes |= {
                entity.name: entity.path()
                for entity in Graph(media).entities.values()
                if entity.is_video_node
            }
    return nodes


def check_controls(path: Path) -> None:
    with Node(path) as video:
        controls = Controls(video)
        for name, value in {"integer_32_bits": -5, "integer_64_bits": 2**40, "menu": 4}.items():
            controls.set(name, value)
        assert controls.menu("menu") == {f"Menu Item {index}": index for index in (1, 3, 4)}
        assert (controls.limits("brightness"), controls.default("brightness")) == ((0, 255), 128)
        with contextlib.suppress(ValueError):
            controls.set("brightness", 300)
            raise AssertionError("a value that was clamped went unnoticed")


def check_capture(path: Path) -> None:
    with streaming(path) as stream, Node(path) as rival:
        assert failure_of(lambda: Capture(rival)) == errno.EBUSY
        lengths = [
            stream.next(lambda memory, used: bytes(used == len(memory) == WIDTH * HEIGHT)).data
            for _ in range(2 * BUFFERS)
        ]
        assert set(lengths) == {b"\0"}
        stream.until(lambda frame: not frame.follows_loss and not frame.followed_wait)

        stream.press("inject_v4l2_buf_flag_error")
        assert stream.until(lambda frame: not frame.data).follows_loss

        # Nobody reads, until the driver has run out of buffers.
        time.sleep(10)
        woken = time.monotonic()
        assert stream.next().stamp < woken - 5
        frame = stream.until(lambda frame: frame.followed_wait)
        assert frame.follows_loss
        assert frame.stamp > woken - 1
    with streaming(path) as stream:  # it was given back
        stream.next()


def show(output: Node, picture: bytes) -> None:
    """The driver repeats the last picture for as long as the node is open."""
    grey = int.from_bytes(b"GREY", "little")
    output.ask(kernel.S_FMT, kernel.Format(_OUTPUT, width=WIDTH, height=HEIGHT, pixelformat=grey))
    for index in range(output.ask(kernel.REQBUFS, kernel.RequestBuffers(2, _OUTPUT, _MMAP)).count):
        buffer = output.ask(kernel.QUERYBUF, kernel.Buffer(index, _OUTPUT, memory=_MMAP))
        with mmap.mmap(output.descriptor, buffer.length, offset=buffer.m) as memory:
            memory.write(picture)
        buffer.bytesused = buffer.length
        output.ask(kernel.QBUF, buffer)
    output.ask(kernel.STREAMON, ctypes.c_int32(_OUTPUT))


def check_marker(path: Path, output: Path) -> None:
    words = bytes(range(200)) * 300
    picture = (words + bytes.fromhex("19e0")).ljust(WIDTH * HEIGHT, b"\x55")
    with streaming(path) as stream, Node(output) as sender:
        stream.controls.set("osd_text_mode", stream.controls.menu("osd_text_mode")["None"])
        stream.controls.set("loop_video", 1)
        show(sender, picture)
        stream.until(lambda frame: frame.data == words, MarkerCutter(Encoding.EVT3).copy)


def check_unplugging(path: Path) -> None:
    with streaming(path) as stream:
        stream.next()
        stream.press("disconnect")
        assert failure_of(stream.next) == errno.ENODEV


def main() -> None:
    nodes = video_nodes()
    single, planar = nodes["vivid-000-vid-cap"], nodes["vivid-001-vid-cap"]
    assert attached_sensors() == []
    check_controls(single)
    for path in (single, planar):
        print(f"vivid: capturing from {path}")
        check_capture(path)
    check_marker(single, nodes["vivid-000-vid-out"])
    check_unplugging(planar)
    print("vivid: all passed")


if __name__ == "__main__":
    main()
