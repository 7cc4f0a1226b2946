"""Each board's entities and links, and each sensor's controls, as they are after a boot."""

from .state import BOARDS, BRIDGE, MEDIA, SENSOR, VIDEO, Control, Link, Node, Pad, State

GREY, EVT2, EVT21ME, EVT3, EVT21 = 0x2001, 0x5300, 0x5301, 0x5302, 0x5303
MODELS = {"pi": "Raspberry Pi 5 Model B Rev 1.0", "kria": "ZynqMP KV260 revB", "rb3": "RB3gen2"}
RECEIVERS = {"pi": "rp1-cfe-csi2_ch0", "kria": "ps_host_if output 0", "rb3": "msm_vfe0_video0"}

_BAYER = 0x3014
_INTEGER, _BOOLEAN, _MENU, _INTEGER64 = 1, 2, 3, 5
_FIRST_CONTROL = 0x982900

# Node 0 is the sensor, and node 1 the video node that it is to reach. These follow, each with its
# pads: 0 for a sink, and 1 for a source.
_ENTITIES = {
    "pi": [
        ("csi2", BRIDGE, "00001111"),
        ("pisp-fe", BRIDGE, "001"),
        ("rp1-cfe-embedded", VIDEO, "0"),
        ("rp1-cfe-fe_image0", VIDEO, "0"),
    ],
    "kria": [
        ("a0010000.mipi_csi2_rx_subsystem", BRIDGE, "01"),
        ("a0050000.event_stream_smart_tra", BRIDGE, "01"),
        ("a0040000.axis_tkeep_handler", BRIDGE, "01"),
    ],
    "rb3": [(name, BRIDGE, "01") for name in ("msm_csiphy0", "msm_csid0", "msm_vfe0_rdi0")],
}
# Source, its pad, sink, its pad, and 1 for enabled or 3 for immutable too.
_LINKS = {
    "pi": [(0, 0, 2, 0, 3), (2, 5, 4, 0, 0), (2, 4, 3, 0, 0), (2, 4, 1, 0, 0), (3, 2, 5, 0, 0)],
    "kria": [(0, 0, 2, 0, 1), (2, 1, 4, 0, 1), (4, 1, 3, 0, 1), (3, 1, 1, 0, 1)],
    "rb3": [(0, 0, 2, 0, 3), (2, 1, 3, 0, 0), (3, 1, 4, 0, 0), (4, 1, 1, 0, 3)],
}
# Least, most and default. An IMX636's fo, diff_on and diff_off are trimmed for each chip.
_BIASES = {
    "genx320": {
        "fo": (19, 39, 34),
        "hpf": (0, 127, 40),
        "refr": (0, 127, 10),
        "diff": (41, 51, 51),
        "diff_on": (24, 60, 25),
        "diff_off": (19, 50, 28),
    },
    "imx636": {
        "fo": (45, 140, 80),
        "hpf": (0, 150, 0),
        "refr": (0, 255, 20),
        "diff": (52, 100, 77),
        "diff_on": (15, 255, 105),
        "diff_off": (15, 255, 70),
    },
}


def describe(state: State, board: str, model: str, serial: str, *, is_old: bool) -> None:
    """An old driver has no controls and no crop, and gives its pad the sensor's size."""
    state.board, state.is_imx636 = BOARDS.index(board), model == "imx636"
    state.width, state.height = size = (1280, 720) if state.is_imx636 else (320, 320)
    state.can_crop, state.crop[:] = not is_old, (0, 0, *size)

    entities = [(f"{model} {serial}", SENSOR, "1"), (RECEIVERS[board], VIDEO, "0")]
    entities += [*_ENTITIES[board], ("", MEDIA, "")]
    for index, (name, kind, pads) in enumerate(entities):
        state.nodes[index] = Node(name.encode(), kind, pad_count=len(pads))
        state.nodes[index].pads[: len(pads)] = [Pad(int(each), _BAYER, 640, 480) for each in pads]
    code = {"pi": GREY, "kria": EVT3 if state.is_imx636 else EVT21, "rb3": EVT21ME}[board]
    state.nodes[0].pads[0] = Pad(True, code, *(size if is_old and board != "pi" else (4096, 391)))
    state.links[: len(_LINKS[board])] = [Link(*link) for link in _LINKS[board]]

    controls = [] if is_old else _sensor_controls(board, model)
    if board == "kria":
        controls.append(Control(b"Transfer timeout enable", node=1, type=_BOOLEAN, maximum=1))
        controls[-1].initial = 1
    for index, control in enumerate(controls):
        control.id, control.value = _FIRST_CONTROL + index, control.initial
        state.controls[index] = control
    state.link_count, state.control_count = len(_LINKS[board]), len(controls)
    state.node_count = len(entities)


def _sensor_controls(board: str, model: str) -> list[Control]:
    controls = [
        Control(f"bias_{name}".encode(), type=_INTEGER, minimum=least, maximum=most, initial=usual)
        for name, (least, most, usual) in _BIASES[model].items()
    ]
    if model == "genx320":
        controls.append(_menu("sync_mode", ["Standalone", "Master", "Slave"]))
        controls.append(Control(b"erc_enable", type=_BOOLEAN, maximum=1))
        controls.append(Control(b"erc_rate", type=_INTEGER64, maximum=2 * 10**8, initial=10**7))
    else:
        controls.append(_menu("Enable End of Frame marker", ["Off", "32-bit", "Timed", "64-bit"]))
    if board == "pi":  # The IMX636's entries are a guess.
        formats = ["EVT2", "EVT21", "EVT3"] if model == "genx320" else ["EVT3", "EVT21ME"]
        controls.append(_menu("evt_format", formats, initial=1))
    return controls


def _menu(name: str, entries: list[str], initial: int = 0) -> Control:
    control = Control(name.encode(), type=_MENU, maximum=len(entries) - 1, initial=initial)
    for index, entry in enumerate(entries):
        control.menu[index].value = entry.encode()
    return control
