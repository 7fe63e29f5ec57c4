"""The one simulator, and what it measures."""
