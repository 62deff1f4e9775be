"""The traversal of pairs of nodes (genWSPD, the paper's section 5)."""

from .._spaces._kernel cimport at_least, between, length, tick


cdef class PairWalk:
    """Covers each pair of leaves by exactly one pair of nodes that `settles`.

    The larger node of any other pair is split. Nothing is stored but a stack.
    """

    def __init__(self, Kernel kernel, balls):
        self.kernel, self.center = kernel, balls.center
        self.size, self.radius = balls.size, balls.radius

    def run(self):
        cdef int node, u, v, stop
        with nogil:
            for node in range(self.size.shape[0]):
                u, stop = node + 1, node + self.size[node]
                while u < stop:
                    v = u + self.size[u]
                    while v < stop:
                        self.walk(u, v)
                        v += self.size[v]
                    u += self.size[u]
                self.kernel.steps += 1

    cdef int walk(self, int u, int v) except -1 nogil:
        cdef int child
        cdef Pair pair = Pair(u, v, between(self.kernel, self.center[u], self.center[v]))
        self.stack.assign(1, pair)
        while not self.stack.empty():
            pair = self.stack.back()
            self.stack.pop_back()
            if self.settles(pair) or self.size[pair.u] == self.size[pair.v] == 1:
                continue
            u, v = pair.u, pair.v
            if not self.splits_first(u, v):
                u, v = v, u
            self.stack.push_back(Pair(u + 1, v, pair.distance))
            child = u + 1 + self.size[u + 1]
            while child < u + self.size[u]:
                pair.distance = between(self.kernel, self.center[v], self.center[child])
                self.stack.push_back(Pair(child, v, pair.distance))
                child += self.size[child]
            tick(self.kernel, 1)
        return 0

    cdef int settles(self, Pair pair) except -1 nogil:
        """Deal with a pair, and tell whether that covers all the pairs below it."""
        return True

    cdef bint splits_first(self, int u, int v) noexcept nogil:
        return self.size[v] == 1 or self.size[u] > 1 and self.radius[u] > self.radius[v]


cdef class FarthestPair(PairWalk):
    """Improves on a known pair; of equally far pairs, the lowest rows win."""

    cdef readonly double distance
    cdef readonly row_t low, high

    def __init__(self, kernel, balls, distance, low, high):
        super().__init__(kernel, balls)
        self.distance, self.low, self.high = distance, low, high

    cdef int settles(self, Pair pair) except -1 nogil:
        cdef row_t low = min(self.center[pair.u], self.center[pair.v])
        cdef row_t high = max(self.center[pair.u], self.center[pair.v])
        if pair.distance > self.distance or pair.distance == self.distance and (
            low < self.low or low == self.low and high < self.high
        ):
            self.distance, self.low, self.high = pair.distance, low, high
        # d(x, y) <= d(centres) + both radii
        cdef double most = length(self.kernel, pair.distance)
        most += self.radius[pair.u] + self.radius[pair.v]
        return at_least(self.kernel, length(self.kernel, self.distance), most) > 0
