"""Filters remove events for every client, before any thinning. They run in this table's order."""

from asapd.filters.background import background_activity
from asapd.filters.filter import FilterMaker
from asapd.filters.hot_pixels import hot_pixels
from asapd.filters.polarity import polarity
from asapd.filters.refractory import refractory
from asapd.filters.roi import region_of_interest

FILTERS: dict[str, FilterMaker] = {
    "roi": region_of_interest,
    "hot_pixels": hot_pixels,  # before `background`, or a hot pixel would vouch for its neighbours
    "refractory": refractory,
    "background": background_activity,
    "polarity": polarity,
}
