"""The machine: installing the service, and the checks of `asapd doctor`."""
