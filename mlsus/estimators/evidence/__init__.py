"""The probability of failure given what was seen: P(failure and evidence) / P(evidence).

Each piece of evidence (`_stated`) is an event on the model's inputs and one more (`_joint`), so any
estimator gives both terms (`_posterior`).
"""
