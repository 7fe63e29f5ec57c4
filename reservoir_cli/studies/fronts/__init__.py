"""The trade-offs between a problem's objectives, as a folder of ordinary results."""
