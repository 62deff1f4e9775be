// Takes a packet of W close queries, one per lane, down the tree of buckets together.
// Each node and point is then read once for all of them, with few branches. levels.h
// includes this once per level, after filters.h.

// The keys from the packet's queries to eight consecutive points of a block.
template <int NORM>
INLINE void keys_to_eight(int width, const float* queries, const float* points, Vec* keys) {
    // The start keeps a key with a ticket from being subnormal, which may read as 0.
    UNROLL for (int p = 0; p < 8; ++p) keys[p] = fill(0x1p-110f);
    for (std::ptrdiff_t c = 0; c < width; ++c) {
        const Vec query = load(queries + c * W);
        UNROLL for (int p = 0; p < 8; ++p)
            keys[p] = accumulate<NORM>(keys[p], query - fill(points[c * LANES + p]));
    }
}

// Bounds the keys to each child's cell as `bound` does, but takes the bisectors with
// every centre that is nearest to some query. `lowest` is the least over the packet.
template <int NORM>
INLINE void bound_children(const Shape* shape, const float* queries, const float* split,
                           int count, Vec floor, Vec limit, Vec* bounds, float* lowest) {
    const float *radii = split + shape->width * LANES, slack = shape->slack;
    Vec keys[LANES], nearest = fill(INF);
    for (int c = 0; c < count; c += 8) keys_to_eight<NORM>(shape->width, queries, split + c, keys + c);
    for (int c = 0; c < count; ++c) nearest = min(nearest, keys[c]);
    int rivals[LANES], n_rivals = 0;
    for (int c = 0; c < count; ++c) {
        rivals[n_rivals] = c;
        n_rivals += at_most(keys[c], nearest) != 0;
    }
    for (int c = 0; c < LANES; ++c) lowest[c] = INF;
    for (int c = 0; c < count; ++c) {
        const Vec low = keys[c] * fill(1 - 2 * slack) - fill(0x1p-109f);
        const Vec own = low - fill(4 * slack * (NORM == L2 ? radii[c] * radii[c] : radii[c]));
        Vec gap = (NORM == L2 ? root(max(low, fill(0))) : low) - fill(radii[c]);
        for (int r = 0; r < n_rivals; ++r) {
            const Vec excess = fma(keys[rivals[r]], fill(-1 - 2 * slack), own);
            gap = max(gap, excess * fill(NORM == L2 ? radii[(1 + c) * LANES + rivals[r]] : 0.5f));
        }
        gap = max(gap, fill(0));
        bounds[c] = max(floor, NORM == L2 ? gap * gap : gap);
        if (at_most(bounds[c], limit)) lowest[c] = least(bounds[c]);
    }
}

// Gives a ticket to each point of [start, stop) that is within some query's limit.
template <int NORM>
INLINE bool offer_bucket(const Shape* shape, const float* blocks, std::ptrdiff_t start,
                         std::ptrdiff_t stop, Packet* packet, Vec* best, Vec* limit) {
    const int k = packet->k, width = shape->width;
    int n = packet->n_tickets;
    unsigned inside = 0xFFu << start % 8;
    for (std::ptrdiff_t at = start - start % 8; at < stop; at += 8, inside = 0xFF) {
        Vec keys[8];
        keys_to_eight<NORM>(width, packet->queries, blocks + (at - at % LANES) * width + at % LANES, keys);
        Vec low = keys[0];
        UNROLL for (int p = 1; p < 8; ++p) low = min(low, keys[p]);
        if (!at_most(low, *limit)) continue;
        if (n + 8 > TICKETS) return false;
        unsigned chosen = 0;
        UNROLL for (int p = 0; p < 8; ++p) chosen |= unsigned(at_most(keys[p], *limit) != 0) << p;
        chosen &= inside & ((1u << std::min<std::ptrdiff_t>(stop - at, 8)) - 1);
        for (; chosen; chosen &= chosen - 1, ++n) {
            const int p = lowest_bit(chosen);
            packet->places[n] = int32_t(at + p);
            if (k == 0) {
                packet->lanes[n] = uint16_t(at_most(keys[p], *limit));
                continue;
            }
            // Sorted insertion in every lane at once: each entry becomes the median
            // of itself, the one before it and the new key.
            const Vec key = with_ticket(keys[p], n);
            Vec moved = key;
            for (int j = 0; j < k + SPARE; ++j) {
                const Vec entry = best[j];
                best[j] = min(entry, moved);
                moved = max(entry, key);
            }
        }
        if (k) *limit = min(fma(best[k - 1], fill(packet->growth), load(packet->margins)), fill(HUGE_KEY));
    }
    packet->n_tickets = n;
    return true;
}

template <int NORM>
static bool descend(const Shape* shape, const Tree* tree, Packet* packet) {
    struct Frame {
        Vec bounds[LANES];
        float lowest[LANES];
        int first_child;
    } frames[MAX_DEPTH + 1];
    const int k = packet->k;
    const Vec margins = load(packet->margins);
    Vec best[MAX_K + SPARE], floor = fill(0), limit = k ? fill(HUGE_KEY) : margins;
    Vec node_limit = limit;
    float widest = -least(fill(0) - limit), unused;
    for (int j = 0; j < k + SPARE; ++j) best[j] = fill(INF);
    packet->n_tickets = 0;
    for (int depth = -1, number = 0;;) {
        const Node& node = tree->nodes[number];
        if (node.n_children) {
            Frame& frame = frames[++depth];
            frame.first_child = node.first_child;
            bound_children<NORM>(shape, packet->queries,
                                 tree->splits + node.split * split_size(shape->width),
                                 node.n_children, floor, node_limit, frame.bounds, frame.lowest);
            packet->budget -= 2 * LANES;
        } else {
            packet->budget -= node.stop - node.start;
            if (packet->budget < 0 ||
                !offer_bucket<NORM>(shape, tree->blocks, node.start, node.stop, packet, best, &limit))
                return false;
            if (k) {
                node_limit = min(limit, fma(best[k - 1], fill(packet->node_growth), margins));
                widest = -least(fill(0) - node_limit);
            }
        }
        for (number = -1; number < 0 && depth >= 0;) {
            const int child = pop(frames[depth].lowest, widest, &unused);
            if (child < 0) {
                --depth;
            } else if (at_most(frames[depth].bounds[child], node_limit)) {
                floor = frames[depth].bounds[child];
                number = frames[depth].first_child + child;
            }
        }
        if (number < 0) break;
    }
    for (int j = 0; j < k + SPARE; ++j) store(packet->best + j * W, best[j]);
    store(packet->limits, limit);
    store(packet->node_limits, node_limit);
    return true;
}

static bool descend_packet(int norm, const Shape* shape, const Tree* tree, Packet* packet) {
    if (norm == L2) return descend<L2>(shape, tree, packet);
    return norm == L1 ? descend<L1>(shape, tree, packet) : descend<LINF>(shape, tree, packet);
}
