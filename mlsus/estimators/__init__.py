"""The methods that users call, one file or folder each.

Each checks its own arguments, opens a run, and leaves the rest to `control` where it can.
"""
