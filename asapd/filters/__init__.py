"""Filters remove events before any thinning. They run in their table's order."""

from asapd.filters.background import background_activity
from asapd.filters.downsample import downsample
from asapd.filters.filter import FilterMaker
from asapd.filters.flicker import flicker
from asapd.filters.hot_pixels import hot_pixels
from asapd.filters.polarity import polarity
from asapd.filters.refractory import refractory
from asapd.filters.roi import region_of_interest
from asapd.filters.threshold import threshold

# What a client may ask for.
BUILT_IN: dict[str, FilterMaker] = {
    "roi": region_of_interest,
    "hot_pixels": hot_pixels,  # before `background`, or a hot pixel would vouch for its neighbours
    "flicker": flicker,
    "refractory": refractory,
    "background": background_activity,
    "polarity": polarity,
    "downsample": downsample,
    "threshold": threshold,
}

# What the daemon may run for all clients. Plug-ins are added at its end.
FILTERS = {name: make for name, make in BUILT_IN.items() if make is not downsample}

# Plug-ins could have these names before the built-in filters did, and keep them in FILTERS.
OPEN_TO_PLUG_INS = ("flicker", "threshold")
