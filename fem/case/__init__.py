"""The case file and the `mlsus` command: one file for each table, and `_cli` on top."""
