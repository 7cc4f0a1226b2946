"""What daemon and client must agree on: the daemon's one door to the client's private code."""

from .._calibration import Matrix, downsampled
from .._checks import check_filters, check_pool, positive_number, rectangle, whole_number
from .._policies import LARGEST_PACKAGE
from .._records import Records
from .._version import VERSION
from .address import (
    SYSTEM_FOLDER,
    check_camera_name,
    distrust,
    short_address,
    socket_paths,
    user_folder,
)
from .calibration import decode_calibration, encode_calibration
from .control import Control, ask, dial
from .policies import POLICY_FEATURES, decode_policy, describe_policy, encode_policy
from .streams import FRAME_HEADER, FRAME_POSITION, OTHER_STREAMS, check_streams
from .trace import TRACE_SIGNATURE, TRACE_VERSION
from .wire import LONGEST_NAME, LONGEST_REPLY, LONGEST_REQUEST, Decoder, Message, WireError, encode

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
