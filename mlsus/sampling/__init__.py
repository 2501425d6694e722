"""Markov chains and the nested sets that they pass through.

`_stages` makes one pass, a batch. `_pool` joins batches into an estimate with its error bar.
"""
