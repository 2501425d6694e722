"""Where solves run, and how they are counted.

`_run` opens a run from the shared options. Every solve then passes its ledger, on the way to the
checkpoint and to threads, processes or a cluster.
"""
