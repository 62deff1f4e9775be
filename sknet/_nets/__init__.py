"""The one builder, and the trees made from its greedy permutation."""
