"""The shipped Waitaki cascade on its real weekly record."""

from tests.helpers import ROOT, problem

SITES = ("tekapo", "pukaki", "ohau", "benmore", "aviemore", "waitaki")


def record(shared):
    return {
        "model": "record",
        "file": str(shared / "data" / "new-zealand" / "inflows.csv"),
        "unit": "cumecs",
        "columns": {site: f"Lake_{site.title()}" for site in SITES},
    }


def on_record(shared, **settings):
    return problem(
        ROOT / "problems" / "waitaki.yaml", inflows=record(shared), evaluation={}, **settings
    )
