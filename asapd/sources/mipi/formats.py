"""Chooses the sensor's encoding, and gives every pad from there to the video node its format."""

from asapd.formats.prophesee.raw import ENCODINGS, TITLES
from asapd.formats.word_decoder import Encoding
from asapd.sources.mipi import kernel
from asapd.sources.mipi.capture import Capture
from asapd.sources.mipi.controls import Controls
from asapd.sources.mipi.graph import Link, Pad
from asapd.sources.mipi.kernel import Node

# Prophesee's names for each encoding: on a bus, in memory, and in the sensor's menu.
_NAMES = {
    Encoding.EVT2: (0x5300, "PSEE", "EVT2"),
    Encoding.EVT21_LEGACY: (0x5301, "PSE1", "EVT21ME"),
    Encoding.EVT3: (0x5302, "PSE3", "EVT3"),
    Encoding.EVT21: (0x5303, "PSE2", "EVT21"),
}
_FOURCCS = {code: fourcc for code, fourcc, _ in _NAMES.values()}
_BY_NAME = {name: encoding for encoding, (_, *names) in _NAMES.items() for name in names}
# A Raspberry Pi's kernel has none of those. There the words pass for a grey picture.
_GREY_CODE, _GREY, _GREY_SIZE = 0x2001, "GREY", (4096, 391)
_MENU = "evt_format"


def set_formats(
    route: list[Link],
    nodes: dict[int, Node],
    controls: Controls,
    capture: Capture,
    asked: str | None,
) -> Encoding:
    """Keeps the sensor's encoding unless another is asked for. Raises ValueError for a refusal."""
    wanted, sensor = ENCODINGS[asked] if asked else None, route[0].source
    current = kernel.SubdevFormat(kernel.ACTIVE, sensor.number)
    nodes[sensor.entity].ask(kernel.SUBDEV_G_FMT, current)
    if current.code not in _FOURCCS:
        current.code, (current.width, current.height) = _GREY_CODE, _GREY_SIZE
    elif wanted is not None:
        current.code = _NAMES[wanted][0]

    # Each pad is given what the one before it took, which for a sensor includes its packet size.
    pads: list[Pad] = [pad for link in route for pad in (link.source, link.sink)]
    for entity, current.pad in pads[:-1]:
        nodes[entity].ask(kernel.SUBDEV_S_FMT, current)
    fourcc = capture.set_format(_FOURCCS.get(current.code, _GREY), current.width, current.height)

    encoding = _from_menu(controls, wanted) if fourcc == _GREY else _BY_NAME.get(fourcc)
    if encoding is None:
        raise ValueError(f"its receiver gives the format {fourcc!r}, which has no events")
    if wanted is not None and encoding.word_size != wanted.word_size:
        raise ValueError(f"it sends {TITLES[encoding]}, not {asked}; leave out --format")
    return encoding


def _from_menu(controls: Controls, wanted: Encoding | None) -> Encoding:
    if _MENU in controls:
        menu = {index: _BY_NAME.get(name) for name, index in controls.menu(_MENU).items()}
        for index, offered in menu.items():
            if wanted is not None and offered is not None and offered.word_size == wanted.word_size:
                controls.set(_MENU, index)
        wanted = menu.get(controls.get(_MENU))
    if wanted is None:
        raise ValueError("its driver does not say how it encodes events; give --format")
    return wanted
