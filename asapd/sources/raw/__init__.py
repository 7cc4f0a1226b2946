"""A sensor's own EVT2, EVT2.1 or EVT3 bytes, which some other program or board sends."""
