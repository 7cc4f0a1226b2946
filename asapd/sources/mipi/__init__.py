"""A GenX320 or IMX636 on a board's MIPI connector, through the kernel's V4L2 drivers."""
