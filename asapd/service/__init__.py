"""Living under systemd: its protocols, the installation, and the checks of a machine."""
