"""The real daemon above the real drivers, above the simulated camera."""

from asap_client import FixedSize
from support.events import all_events
from support.simulated_camera import assert_as_sent, receive_events, streaming_daemon


def test_the_named_one_of_two_cameras_is_served(processes, usb):
    first, second = usb.plug("davis346", serial="A"), usb.plug("dvxplorer", serial="B")
    daemon = streaming_daemon(processes, usb, "camera:B", "--tick", 0.005)
    with daemon.connect(FixedSize(1000), max_delay=None) as stream:
        packages = receive_events(stream, 5000)
    second.align(all_events(packages))
    assert_as_sent(second, packages)
    assert first.state.sent == 0
