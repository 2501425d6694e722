"""From what a file holds to a sound mesh: cells split, parts joined, faults refused."""
