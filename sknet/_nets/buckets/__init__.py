"""The tree of buckets over a sketch: its growth, its blocks, and picks through it."""
