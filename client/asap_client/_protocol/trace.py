"""How a trace begins. docs/reference/trace-format.md has the format."""

TRACE_NAME = "asapd trace"
TRACE_VERSION = 1
TRACE_SIGNATURE = b"\x93\xab" + TRACE_NAME.encode()  # msgpack's list of 3, and text of 11
