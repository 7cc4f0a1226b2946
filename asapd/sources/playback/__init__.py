"""A recording or a scene, played on the host's clock."""
