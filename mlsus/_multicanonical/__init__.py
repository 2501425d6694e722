"""The parts of `estimators._multicanonical`: bins, proposals, chains, and sweeps of them."""
