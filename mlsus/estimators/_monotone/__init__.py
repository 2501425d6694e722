"""The parts of `monotone_bounds`. All work on the unit cube, where G grows with each input."""
