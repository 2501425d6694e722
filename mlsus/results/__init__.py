"""What a user gets.

`_record` is the plain data. The report, plots and storage are functions of it, and `Result` offers
them as methods.
"""
