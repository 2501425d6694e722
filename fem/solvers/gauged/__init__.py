"""Levels whose quantities need the whole solution, or whose problem is transient.

`_inverses` factorises a sample's matrix once, for any number of loads. `_stepping` gets the
solution from that, and its adjoint; `_level` reads the gauges, and guards against rounding.
"""
