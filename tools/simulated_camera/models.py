"""What each model says of itself to the kernel and to its driver."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Model:
    number: int  # in camera.h
    product: str
    usb_id: str
    firmware: int
    resolution: tuple[int, int]
    registers: dict[int, int]  # at power-on; an iniVation address is module << 8 | parameter


def _inivation(chip: int, imu: int, width: int, height: int) -> dict[int, int]:
    # Logic version, chip, is master, three clocks in MHz, their deviation, and the patch level.
    system = dict(enumerate([18, chip, 1, 104, 30, 80, 1000, 9], 0x0600))
    sizes = {0x0100: width, 0x0101: height, 0x0200: width, 0x0201: height}
    has_features = dict.fromkeys([0x010A, 0x011E, 0x0128, 0x0132, 0x013C, 0x0206, 0x040A], 1)
    return {**system, **sizes, **has_features, 0x0300: imu}


_FACTORY_BIASES = dict.fromkeys(range(0x1000, 0x1060, 4), 0x60)

MODELS = {
    "evk4": Model(0, "EVK4", "04b4:00f5", 0, (1280, 720), _FACTORY_BIASES),
    "davis346": Model(1, "DAVIS346", "152a:841a", 0x0306, (346, 260), _inivation(5, 2, 346, 260)),
    "dvxplorer": Model(
        2, "DVXplorer", "152a:8419", 0x0309, (640, 480), _inivation(20, 3, 640, 480)
    ),
}
