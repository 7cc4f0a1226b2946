"""Records a daemon's streams: receiver -> spool -> file, each at its own pace."""
