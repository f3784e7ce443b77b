"""The private limits and steps that tests of public results change or watch.

Small data can then take the path of large data. A rename in the package needs an edit here alone.
"""

LIMITS = {
    "stripe_cells": "fastscatter._rows.local.STRIPE_CELLS",
    "packed_bytes": "fastscatter._rows.packing.MOST_BYTES",
}


def set_limits(monkeypatch, **values):
    for name, value in values.items():
        monkeypatch.setattr(LIMITS[name], value)
