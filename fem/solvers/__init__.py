"""The solves of one level: many samples at once by `frontal`, or one at a time."""
