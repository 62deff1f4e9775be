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

// Bounds the keys to a box: its low corner and then its high one, `stride` apart.
template <int NORM>
INLINE Vec keys_to_box(const Shape* shape, const float* queries, const float* box, int stride) {
    const int width = shape->width;
    Vec key = fill(0);
    for (int c = 0; c < width; ++c) {
        const Vec query = load(queries + c * W);
        key = accumulate<NORM>(key, query - min(max(query, fill(box[c * stride])), fill(box[(width + c) * stride])));
    }
    return key;  // each term is at most a point's own, and rounding keeps that order
}

// Bounds the keys to each child's cell as `bound` does, but takes the bisectors with
// every centre that is nearest to some query. `lowest` is the least over the packet.
template <int NORM>
INLINE void bound_children(const Shape* shape, const float* queries, const float* split,
                           const float* boxes, int count, Vec floor, Vec limit, Vec* bounds, float* lowest) {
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
        if (!at_most(NORM == L2 ? max(gap, fill(0)) * gap : gap, limit)) continue;
        for (int r = 0; r < n_rivals; ++r) {
            const Vec excess = fma(keys[rivals[r]], fill(-1 - 2 * slack), own);
            gap = max(gap, excess * fill(NORM == L2 ? radii[(1 + c) * LANES + rivals[r]] : 0.5f));
        }
        gap = max(gap, fill(0));
        bounds[c] = max(floor, NORM == L2 ? gap * gap : gap);
        if (!at_most(bounds[c], limit)) continue;
        if (boxes) bounds[c] = max(bounds[c], keys_to_box<NORM>(shape, queries, boxes + c, LANES));
        if (at_most(bounds[c], limit)) lowest[c] = least(bounds[c]);
    }
}

// Gives a ticket to each point of a run that is `inside` and within some query's limit.
template <int NORM>
INLINE bool offer_run(int width, const float* blocks, std::ptrdiff_t at, unsigned inside,
                      Packet* packet, Vec* best, Vec* limit) {
    const int k = packet->k;
    Vec keys[8];
    keys_to_eight<NORM>(width, packet->queries, blocks + (at - at % LANES) * width + at % LANES, keys);
    unsigned chosen = 0;
    UNROLL for (int p = 0; p < 8; ++p) chosen |= unsigned(at_most(keys[p], *limit) != 0) << p;
    if (!(chosen &= inside)) return true;
    int n = packet->n_tickets;
    if (n + 8 > TICKETS) return false;
    // Each lane sorts its own keys, so that the insertions end with the last that any needs.
    Vec fresh[8];
    UNROLL for (int p = 0; p < 8; ++p) {
        packet->places[n] = int32_t(at + p);
        packet->lanes[n] = uint16_t(k ? 0 : at_most(keys[p], *limit));
        static const float penalty[2] = {HUGE_KEY * 1.01f, 0};
        fresh[p] = max(with_ticket(keys[p], n), fill(penalty[chosen >> p & 1]));
        n += chosen >> p & 1;
    }
    packet->n_tickets = n;
    if (k == 0) return true;
    constexpr int NETWORK[19][2] = {{0, 2}, {1, 3}, {4, 6}, {5, 7}, {0, 4}, {1, 5}, {2, 6},
                                    {3, 7}, {0, 1}, {2, 3}, {4, 5}, {6, 7}, {2, 4}, {3, 5},
                                    {1, 4}, {3, 6}, {1, 2}, {3, 4}, {5, 6}};
    UNROLL for (int i = 0; i < 19; ++i) {
        const Vec a = fresh[NETWORK[i][0]], b = fresh[NETWORK[i][1]];
        fresh[NETWORK[i][0]] = min(a, b), fresh[NETWORK[i][1]] = max(a, b);
    }
    // A ticket may have raised a key past the limit, which `receive` allows for.
    for (int p = 0; p < 8 && at_most(fresh[p], *limit); ++p) {
        // Each entry becomes the median of itself, the one before it and the new key.
        const Vec key = fresh[p];
        Vec moved = key;
        for (int j = 0; j < k + SPARE; ++j) {
            const Vec entry = best[j];
            best[j] = min(entry, moved);
            moved = max(entry, key);
        }
        *limit = min(fma(best[k - 1], fill(packet->growth), load(packet->margins)), fill(HUGE_KEY));
    }
    return true;
}

// Offers the runs of [start, stop) whose boxes are within some limit, the nearest first.
template <int NORM>
INLINE bool offer_bucket(const Shape* shape, const Tree* tree, std::ptrdiff_t start,
                         std::ptrdiff_t stop, Packet* packet, Vec* best, Vec* limit) {
    const int width = shape->width;
    const std::ptrdiff_t end = (stop + 7) / 8;
    for (std::ptrdiff_t first = start / 8; first < end; first += 32) {
        Vec gaps[32];
        uint32_t queue[32];
        int n = 0;
        for (int r = 0; r < std::min<std::ptrdiff_t>(end - first, 32); ++r) {
            const float* box = tree->run_boxes + (tree->run_boxes ? (first + r) * 2 * width : 0);
            gaps[r] = box ? keys_to_box<NORM>(shape, packet->queries, box, 1) : fill(0);
            queue[n] = r;
            n += at_most(gaps[r], *limit) != 0;
        }
        if (packet->k && packet->n_tickets == 0) {  // the first runs set the limits
            for (int i = 0; i < n; ++i) {
                const float farthest = -least(fill(0) - gaps[queue[i]]);
                uint32_t bits;
                std::memcpy(&bits, &farthest, 4);
                queue[i] |= bits & 0x7FFFFFE0;
            }
            uint32_t sorted[32];
            for (int i = 0; i < n; ++i) {
                int rank = 0;
                for (int j = 0; j < n; ++j) rank += int32_t(queue[j]) < int32_t(queue[i]);
                sorted[rank] = queue[i] & 31;
            }
            std::memcpy(queue, sorted, sizeof queue);
        }
        packet->budget -= tree->run_boxes ? 2 * std::min<std::ptrdiff_t>(end - first, 32) : 0;
        for (int i = 0; i < n; ++i) {
            if (!at_most(gaps[queue[i]], *limit)) continue;
            const std::ptrdiff_t at = (first + queue[i]) * 8;
            const unsigned inside = 0xFFu << std::max<std::ptrdiff_t>(start - at, 0) &
                                    ((1u << std::min<std::ptrdiff_t>(stop - at, 8)) - 1);
            packet->budget -= 8;
            if (!offer_run<NORM>(width, tree->blocks, at, inside, packet, best, limit)) return false;
        }
    }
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
                                 tree->cell_boxes ? tree->cell_boxes + std::ptrdiff_t(node.split) * 2 * LANES * shape->width : nullptr,
                                 node.n_children, floor, node_limit, frame.bounds, frame.lowest);
            packet->budget -= 2 * LANES;
        } else {
            if (packet->budget < 0 ||
                !offer_bucket<NORM>(shape, tree, node.start, node.stop, packet, best, &limit))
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
