"""Which points a spanner has yet to reach from each source, in up to three dimensions.

A path of length g from x to z serves each y with ``g + t d(z, y) <= t d(x, y)``. Those
y fill a cone with a rounded tip. A few cones hold all but the nearest points.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, atan2, sin, sqrt
from libcpp.algorithm cimport nth_element, sort

from sknet._spaces._compiled cimport tick

cdef enum:
    LEAF = 12  # points; they are tested faster than the balls that would hold them
    LOPSIDED = 16  # a child has at least one in so many of its parent's points
    # Targets per look. The first are about all that a point of a plane needs.
    FIRST = 16
    LATER = 6

cdef double ROUNDING = 1e-14  # of a cosine
cdef double OVERLAP = 1e-7  # of a cosine, so that no cone's rim lies inside itself
cdef double OFF_SPHERE = 1e-15  # how far rounding moves a unit vector
# A pair is the duty of its earlier point. The other takes it on too while it is within
# so many times its last target, as near paths are the cheapest to find.
cdef double NEAR = 3
cdef double FARTHEST = 12  # times the last target; a bound past that saves little


@cython.final
cdef class Cones:
    """The first `n_fitted` places get numbers by the `order` of a tree; queries follow.

    `due` gets each source's distance to its next target; negated, to its last one, if
    it must look for more; and inf once its cones hold all.
    """

    def __init__(self, const double[:, ::1] places, is_round, n_fitted, due):
        cdef Py_ssize_t i
        self.due, self.n_fitted = due, n_fitted
        self.is_round, self.is_flat = is_round, not np.asarray(places)[:, 2].any()
        cdef vector[Entry] rows
        cdef row_t[::1] order = np.empty(places.shape[0], dtype=np.int32)
        with nogil:
            for i in range(places.shape[0]):
                rows.push_back(Entry(0, i))
            _enclose(&places[0, 0], rows.data(), 0, self.n_fitted, self.balls)
            for i in range(places.shape[0]):
                order[i] = rows[i].second
                self.places.push_back(_place(&places[order[i], 0]))
        self.order = np.asarray(order)
        self.cones.resize(places.shape[0])
        self.targets.resize(places.shape[0])
        self.horizon.resize(places.shape[0], Entry(0, -1))

    cdef int add(self, row_t source, Entry target, double reach) except -1 nogil:
        """Note a path to `target` that is t times `reach` long."""
        cdef Place here = self.places[source]
        cdef Place step = towards(here, self.places[target.second])
        cdef double gap = target.first, cosine = reach / gap, arc
        cdef double offset = gap * (1 - cosine * cosine) / 2
        if self.is_round:
            step = plus(step, -dot(step, here), here)
            gap = norm(step)
            arc = atan2(gap, dot(here, self.places[target.second]))
            reach = arc * cosine
            if not gap > OFF_SPHERE + 1e-6 * arc:  # it has no direction
                return 0
            cosine = sin(reach) / gap
            offset = 2 * sin((arc + reach) / 2) * sin((arc - reach) / 2) / gap
        cdef Cone cone
        cone.axis = Place(step.x / gap, step.y / gap, step.z / gap)
        cone.cosine, cone.offset = cosine + ROUNDING, offset
        self.cones[source].push_back(cone)
        return 0

    cdef bint within(
        self, row_t source, size_t* last, Place step, double radius
    ) noexcept nogil:
        """Tell whether one cone holds a ball. The `last` that did is tried first."""
        cdef const Cone* cones = self.cones[source].data()
        cdef size_t i = last[0], n = self.cones[source].size()
        cdef double unit, share, cosine, room, lift = 1
        if not n:
            return False
        if self.is_round:  # as seen from straight above the source
            lift = dot(step, self.places[source])
            step, radius = plus(step, -lift, self.places[source]), radius + OFF_SPHERE
            lift += 1 + radius
        unit = 1 / norm(step)
        share, lift = radius * unit, lift * unit
        for _ in range(n if share < 1 else 0):
            cosine = dot(cones[i].axis, step) * unit
            room = cosine - cones[i].cosine * (1 + share * share / 2)
            room -= cones[i].offset * lift
            if room > 0 and room * room >= share * share * (
                1 + ROUNDING + cones[i].cosine * (cones[i].cosine - 2 * cosine)
            ):
                last[0] = i
                return True
            i = i + 1 if i + 1 < n else 0
        return False

    cdef bint holds(self, row_t source, Entry target) noexcept nogil:
        cdef Place step = towards(self.places[source], self.places[target.second])
        cdef size_t last = 0
        return self.within(source, &last, step, 0)

    cdef bint surround(self, row_t source, double gap) noexcept nogil:
        """Tell whether, on a surface, the cones hold all points from `gap` on.

        They do if the left rim of each lies inside another.
        """
        cdef const Cone* cones = self.cones[source].data()
        cdef size_t i, j, n = self.cones[source].size()
        cdef Place up = self.places[source] if self.is_round else Place(0, 0, 1)
        cdef Place axis, rim
        cdef double cosine, unit = 1 / gap
        cdef bint is_any = False
        for i in range(n):
            axis, cosine = cones[i].axis, cones[i].cosine + cones[i].offset * unit
            if not cosine < 1:
                continue
            rim.x = up.y * axis.z - up.z * axis.y
            rim.y = up.z * axis.x - up.x * axis.z
            rim.z = up.x * axis.y - up.y * axis.x
            rim = plus(plus(Place(0, 0, 0), cosine, axis), sqrt(1 - cosine**2), rim)
            for j in range(n):
                cosine = cones[j].cosine + cones[j].offset * unit
                if dot(cones[j].axis, rim) > cosine + OVERLAP:
                    break
            else:
                return False
            is_any = True
        return is_any

    cdef double enclosure(self, row_t source, double gap) noexcept nogil:
        """Return a distance of `gap` or more from which on all is held, or inf."""
        cdef double low = 1 / (FARTHEST * gap), high = 1 / gap, middle
        if not self.surround(source, 1 / low):
            return INFINITY
        for _ in range(3):
            middle = (low + high) / 2
            if self.surround(source, 1 / middle):
                low = middle
            else:
                high = middle
        return 1 / low

    def look_from(self, Kernel kernel, const Py_ssize_t[::1] sources):
        """Find more targets. Threads may do so at once, for different sources."""
        cdef Py_ssize_t i
        cdef vector[Entry] stack
        with nogil:
            for i in range(sources.shape[0]):
                self.look(kernel, sources[i], stack)

    cdef int look(
        self, Kernel kernel, row_t source, vector[Entry]& stack
    ) except -1 nogil:
        """List the nearest points past the horizon that no cone holds."""
        cdef vector[Cone]* cones = &self.cones[source]
        cdef vector[Entry]* found = &self.targets[source]
        cdef Place here = self.places[source], step
        cdef Entry horizon = self.horizon[source], entry, other
        cdef double bound = INFINITY, near = INFINITY
        cdef const Ball* ball
        cdef size_t last = 0, work = 0
        cdef row_t point
        cdef int at, n = 0, wanted = LATER if cones.size() else FIRST
        cdef Entry[FIRST + 1] nearest
        if source < self.n_fitted and cones.size():
            near = NEAR * horizon.first
        if (self.is_flat or self.is_round) and cones.size():
            bound = self.enclosure(source, horizon.first)
        stack.push_back(Entry(0, 0))
        while not stack.empty():
            entry, work = stack.back(), work + 1
            stack.pop_back()
            ball = &self.balls[entry.second]
            if entry.first > (min(bound, near) if ball.stop <= source else bound):
                continue
            if entry.first and cones.size():
                step = towards(here, ball.center)
                if self.within(source, &last, step, ball.radius):
                    continue
            if ball.second:
                other.second, entry.second = ball.second, entry.second + 1
                entry.first = _gap(here, &self.balls[entry.second])
                other.first = _gap(here, &self.balls[other.second])
                stack.push_back(other if entry.first < other.first else entry)
                stack.push_back(entry if entry.first < other.first else other)
                continue
            for point in range(ball.start, ball.stop):
                step = towards(here, self.places[point])
                entry = Entry(norm(step), point)
                if (
                    entry.first > (min(bound, near) if point < source else bound)
                    or entry <= horizon
                    or point == source
                    or self.within(source, &last, step, 0)
                ):
                    continue
                at, n = n, min(n + 1, wanted)
                while at and entry < nearest[at - 1]:
                    nearest[at], at = nearest[at - 1], at - 1
                nearest[at] = entry
                if n == wanted:
                    bound = nearest[n - 1].first
        found.resize(n)
        for at in range(n):
            found[0][n - 1 - at] = nearest[at]
        self.due[source] = INFINITY if found.empty() else found.back().first
        self.horizon[source] = found.front() if n == wanted else Entry(INFINITY, 0)
        return tick(kernel, work * (1 + cones.size() // 8))


cdef int _enclose(
    const double* places, Entry* rows, row_t start, row_t stop, vector[Ball]& balls
) except -1 nogil:
    """List the ball of some rows, then split them across their widest axis."""
    cdef Ball ball
    cdef const double* at
    cdef double[3] low, high
    cdef row_t i, own = balls.size(), cut = start, axis, widest = 0
    for axis in range(3):
        low[axis], high[axis] = INFINITY, -INFINITY
        for i in range(start, stop):
            at = places + 3 * <Py_ssize_t>rows[i].second
            low[axis], high[axis] = min(low[axis], at[axis]), max(high[axis], at[axis])
        if high[axis] - low[axis] > high[widest] - low[widest]:
            widest = axis
    ball.low, ball.high = _place(low), _place(high)
    ball.center = plus(ball.low, 0.5, towards(ball.low, ball.high))
    ball.radius, ball.start, ball.stop, ball.second = 0, start, stop, 0
    for i in range(start, stop):
        at = places + 3 * <Py_ssize_t>rows[i].second
        ball.radius = max(ball.radius, norm(towards(ball.center, _place(at))))
        rows[i].first = at[widest]
        cut += at[widest] < (low[widest] + high[widest]) / 2
    ball.radius = ball.radius * (1 + ROUNDING) + 1e-320
    balls.push_back(ball)
    if stop - start <= LEAF:
        sort(rows + start, rows + stop)  # whatever order the C++ library has left
        return 0
    i = (stop - start) // LOPSIDED + 1
    cut = min(max(cut, start + i), stop - i)
    nth_element(rows + start, rows + cut, rows + stop)
    _enclose(places, rows, start, cut, balls)
    balls[own].second = balls.size()
    return _enclose(places, rows, cut, stop, balls)


cdef inline Place _place(const double* at) noexcept nogil:
    return Place(at[0], at[1], at[2])


cdef inline double _gap(Place here, const Ball* ball) noexcept nogil:
    """Return a length that no point of a ball is nearer than."""
    cdef Place step
    step.x = max(ball.low.x - here.x, here.x - ball.high.x, 0.0)
    step.y = max(ball.low.y - here.y, here.y - ball.high.y, 0.0)
    step.z = max(ball.low.z - here.z, here.z - ball.high.z, 0.0)
    cdef double square = dot(step, step)
    if 1e-280 < square < 1e280:
        return sqrt(square) * (1 - ROUNDING)
    return max(step.x, step.y, step.z) * (1 - ROUNDING)
