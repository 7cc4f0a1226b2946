"""Proves the service on a real systemd, on an emulated 2 GB ARM board with no network.

It cross-builds the aarch64 wheel, boots Debian 12 under qemu, installs the service there with
`asapd service install`, and puts it through the checks in on_board.py.
"""
