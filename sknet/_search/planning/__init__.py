"""Which layout to build, and when."""
