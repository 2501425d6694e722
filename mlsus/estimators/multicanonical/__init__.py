"""Multicanonical Monte Carlo: its pilot, bins, proposals, chains, and sweeps of them."""
