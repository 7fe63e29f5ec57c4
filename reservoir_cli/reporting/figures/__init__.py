"""The figures of a report. Each function gives a `Chart`, or None if it has nothing to show."""
