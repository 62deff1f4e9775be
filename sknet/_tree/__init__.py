"""The tree: one builder, the layouts made from it, search and pair traversal."""
