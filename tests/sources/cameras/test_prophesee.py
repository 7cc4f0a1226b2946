import inspect
import shutil

import neuromorphic_drivers as nd
import numpy as np
import pytest

from asap_client import EVENT_DTYPE
from asapd.sources.cameras import CONTROL_NAMES
from asapd.sources.cameras.search import open_camera
from asapd.sources.live.device import DeviceError
from support.cameras import EVK_ID, VGA_ID, NdCamera, without_network
from support.dv_stream import IMPORTS
from support.events import make_events

OPEN = inspect.signature(nd.open)


@pytest.fixture
def attach(bus, monkeypatch):
    def plug(model="prophesee_evk4", usb_id=EVK_ID, serial=None):
        camera = NdCamera(model)

        def open_it(**options):
            camera.options = OPEN.bind(**options).arguments
            if options["configuration"].type() != model:
                raise RuntimeError("no such model found")
            if options["serial"] not in (None, camera.serial()):
                raise RuntimeError("no such serial found")
            return camera

        bus.plug(1, usb_id, "EVK", serial)
        monkeypatch.setattr(nd, "open", open_it)
        return camera

    return plug


def test_the_stand_in_has_only_what_the_library_has():
    methods = {name for name in vars(NdCamera) if not name.startswith("_")} - {"arrive"}
    for name in (*methods, "__next__"):
        theirs = inspect.signature(getattr(nd.device.Device, name)).parameters
        assert list(inspect.signature(getattr(NdCamera, name)).parameters) == list(theirs)


@pytest.mark.parametrize(
    ("model", "usb_id", "resolution", "streams", "has_crop"),
    [
        ("prophesee_evk4", EVK_ID, (1280, 720), ("events", "triggers"), True),
        ("prophesee_evk4", "31f7:0003", (1280, 720), ("events", "triggers"), True),
        ("prophesee_evk3_hd", "04b4:00f4", (1280, 720), ("events",), True),
        ("centuryarks_vga", VGA_ID, (640, 480), ("events",), False),
    ],
)
def test_each_model_opens_with_its_settings(attach, model, usb_id, resolution, streams, has_crop):
    camera = attach(model, usb_id)
    device = open_camera(None, 0.0005)
    assert (device.resolution, device.streams) == (resolution, streams)
    ring = camera.options["ring_configuration"]
    assert ring.buffer_length * ring.ring_length <= 16 << 20
    assert camera.options["iterator_timeout"] == 0

    controls = device.controls()
    biases = [name for name in CONTROL_NAMES if name.startswith("bias_")]
    assert set(controls) == {*biases, *["crop"] * has_crop}
    for level, name in enumerate(biases, 1):
        controls[name].set(level)
    sent = {f"bias_{name}": level for name, level in vars(camera.configuration.biases).items()}
    sent.setdefault("bias_fo", sent.get("bias_fo_p"))
    assert [sent[name] for name in biases] == [controls[name].get() for name in biases]
    assert [sent[name] for name in biases] == list(range(1, 8))
    with pytest.raises(ValueError, match="from 0 to 200, not 201"):
        controls["bias_refr"].set(201)
    device.close()
    assert camera.is_closed


@pytest.mark.parametrize("crop", [[100, 20, 300, 50], [0, 0, 1280, 720], [1279, 719, 1, 1]])
def test_a_crop_leaves_those_pixels_in_the_librarys_picture_of_the_mask(attach, crop):
    camera = attach()
    control = open_camera(None, 0.0005).controls()["crop"]
    control.set(crop)
    mask = nd.prophesee_evk4.RowColumnMask(set=False)
    for words, bits in (("x_mask", mask.x_unpacked), ("y_mask", mask.y_unpacked)):
        packed = np.array(getattr(camera.configuration, words), "<u8").view("u1")
        bits[:] = np.unpackbits(packed, bitorder="little")[: len(bits)]
    x, y, width, height = control.get()
    assert [x, y, width, height] == crop
    assert mask.pixels()[y : y + height, x : x + width].all()
    assert mask.pixels().sum() == width * height


def test_events_arrive_unchanged_and_triggers_when_wanted(attach):
    camera = attach()
    device = open_camera(None, 0.0005)
    events = make_events(np.arange(1000) + 2**33)
    edges = [(5, 0, True), (9, 1, False)]
    camera.arrive(events, edges)
    camera.arrive()
    camera.arrive(triggers=edges)
    chunk = device.read()
    assert chunk.events.dtype == EVENT_DTYPE
    assert chunk.events.tolist() == events.tolist()
    assert len(chunk.triggers) == 0
    device.wanted = frozenset({"triggers"})
    triggers = [chunk.triggers.tolist() for chunk in iter(device.read, None)]
    assert triggers == [[], [(5, 1, 0), (9, 2, 1)]]


@pytest.mark.parametrize("is_marked", [True, False])
def test_a_loss_is_reported_between_the_events_that_it_separates(attach, is_marked):
    camera = attach()
    device = open_camera(None, 0.0005)

    def read_all():
        return [t for chunk in iter(device.read, None) for t in chunk.events["t"].tolist()]

    camera.arrive(make_events([1]), dropped=3)
    camera.arrive(make_events([2]), dropped=7)
    if is_marked:
        camera.arrive(make_events([900]), dropped=7, after_overflow=True)
    assert (read_all(), device.overflows) == ([1, 2], 0)
    camera.arrive(make_events([901]), dropped=7)
    assert (read_all(), device.overflows) == ([900] * is_marked + [901], 1)
    assert (read_all(), device.overflows) == ([], 1)


def test_unplugging_is_named(attach):
    attach().ring.append(RuntimeError("TransferNoDevice"))
    with pytest.raises(DeviceError, match="Prophesee EVK4 00050001 was unplugged"):
        open_camera(None, 0.0005).read()


def test_the_kernels_serial_number_and_the_drivers_both_select_it(attach):
    attach(serial="kernel")
    for serial in ("kernel", "00050001"):
        assert open_camera(serial, 0.0005).name == "Prophesee EVK4 00050001"
    with pytest.raises(DeviceError, match="no camera with serial number other found, only EVK"):
        open_camera("other", 0.0005)


def test_the_real_drivers_take_our_arguments_and_leave_the_network_alone(processes, bus):
    if not shutil.which("strace"):
        pytest.skip("needs strace")
    for address, usb_id in enumerate([EVK_ID, VGA_ID, "152a:841a"], 1):
        bus.plug(address, usb_id, serial=address)
    trace = processes.folder / "trace"
    empty_bus = (  # without these folders libusb stops before it has read the arguments
        "mount -t tmpfs none /dev && mount -t tmpfs none /sys/bus"
        ' && mkdir -p /dev/bus/usb/001 /sys/bus/usb/devices && exec "$@"'
    )
    isolated = [*without_network(as_root=True), "--mount", "sh", "-c", empty_bus, "sh"]
    script = processes.script(
        """
        from asapd.sources.cameras.search import DeviceError, open_camera
        from support.cameras import Bus
        Bus(sys.argv[1]).install(setattr)
        for address in "123":
            try:
                open_camera(address, 0.0005)
            except DeviceError as error:
                say(str(error))
        """,
        bus.folder,
        prefix=[*isolated, "strace", "-f", "-e", "trace=socket", "-o", trace],
        env=IMPORTS,
    )
    assert 'prophesee_evk3_hd with serial "1" not found' in script.read()
    assert 'centuryarks_vga with serial "2" not found' in script.read()
    assert "dv-processing does not list it" in script.read()
    assert script.wait() == 0
    calls = trace.read_text()
    assert "NETLINK_KOBJECT_UEVENT" in calls  # libusb was reached
    assert "AF_INET" not in calls
    assert "NETLINK_ROUTE" not in calls  # which would list the interfaces to search on
