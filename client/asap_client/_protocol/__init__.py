"""What daemon and client must agree on: the daemon's one door to the client's private code."""

import typing as _typing

from .._checks import (
    check_filters,
    check_pool,
    check_resolution,
    check_stream_name,
    positive_number,
    rectangle,
    whole_number,
)
from .._lazy import load_on_first_use as _load_on_first_use
from .._version import VERSION
from .address import (
    SYSTEM_FOLDER,
    check_camera_name,
    distrust,
    short_address,
    socket_paths,
    user_folder,
)
from .control import Control, ask, dial
from .streams import FRAME_HEADER, FRAME_POSITION, OTHER_STREAMS, check_streams
from .trace import TRACE_SIGNATURE, TRACE_VERSION
from .wire import LONGEST_NAME, LONGEST_REPLY, LONGEST_REQUEST, Decoder, Message, WireError, encode

if _typing.TYPE_CHECKING:
    from .._calibration import Matrix, downsampled
    from .._policies import LARGEST_PACKAGE
    from .._records import Records
    from .calibration import decode_calibration, encode_calibration
    from .policies import POLICY_FEATURES, decode_policy, describe_policy, encode_policy
else:
    __getattr__ = _load_on_first_use(
        globals(),
        {
            ".._policies": ("LARGEST_PACKAGE",),
            ".policies": ("POLICY_FEATURES", "decode_policy", "describe_policy", "encode_policy"),
        },
        {
            ".._calibration": ("Matrix", "downsampled"),
            ".._records": ("Records",),
            ".calibration": ("decode_calibration", "encode_calibration"),
        },
    )

__all__ = [
    "FRAME_HEADER",
    "FRAME_POSITION",
    "LARGEST_PACKAGE",
    "LONGEST_NAME",
    "LONGEST_REPLY",
    "LONGEST_REQUEST",
    "OTHER_STREAMS",
    "POLICY_FEATURES",
    "SYSTEM_FOLDER",
    "TRACE_SIGNATURE",
    "TRACE_VERSION",
    "VERSION",
    "Control",
    "Decoder",
    "Matrix",
    "Message",
    "Records",
    "WireError",
    "ask",
    "check_camera_name",
    "check_filters",
    "check_pool",
    "check_resolution",
    "check_stream_name",
    "check_streams",
    "decode_calibration",
    "decode_policy",
    "describe_policy",
    "dial",
    "distrust",
    "downsampled",
    "encode",
    "encode_calibration",
    "encode_policy",
    "positive_number",
    "rectangle",
    "short_address",
    "socket_paths",
    "user_folder",
    "whole_number",
]
