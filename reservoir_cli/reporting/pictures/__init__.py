"""The pictures of a report. Each function gives a `Picture`, or None if it has nothing to show."""
