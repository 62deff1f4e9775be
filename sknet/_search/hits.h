// Ordering and thinning lists of (distance, row). Comparison sorts mispredict a branch
// at every other step, so short and long lists each get a method without branches.
#pragma once
#include <algorithm>
#include <cstdint>
#include <cstring>
#include <utility>
#include <vector>

namespace sknet {
typedef std::pair<double, int32_t> Hit;

inline bool precedes(const Hit& a, const Hit& b) {
    return (a.first < b.first) | ((a.first == b.first) & (a.second < b.second));
}

// An integer that is ordered as the distance is.
inline uint64_t distance_code(const Hit& hit) {
    uint64_t bits;
    const double distance = hit.first + 0.0;  // no negative zero
    std::memcpy(&bits, &distance, 8);
    return bits >> 63 ? ~bits : bits | 1ULL << 63;
}

// A stable radix sort, which skips the bits that all codes share.
template <class Code>
void sort_by_code(std::vector<Hit>& hits, std::size_t n, std::vector<Hit>& spare, Code code) {
    uint64_t varying = 0;
    for (std::size_t i = 0; i < n; ++i) varying |= code(hits[i]) ^ code(hits[0]);
    spare.resize(hits.size());
    for (int shift = 0; shift < 64; shift += 9) {
        while (shift < 63 && !(varying >> shift & 1)) ++shift;
        if (!(varying >> shift)) break;
        uint32_t starts[513] = {};
        for (std::size_t i = 0; i < n; ++i) ++starts[(code(hits[i]) >> shift & 511) + 1];
        for (int digit = 0; digit < 512; ++digit) starts[digit + 1] += starts[digit];
        for (std::size_t i = 0; i < n; ++i) spare[starts[code(hits[i]) >> shift & 511]++] = hits[i];
        hits.swap(spare);
    }
}

// Deals the hits to as many bins by distance, and sorts those. Refuses a crowded bin.
inline bool sort_by_bins(std::vector<Hit>& hits, std::size_t n, std::vector<Hit>& spare) {
    constexpr std::size_t BINS = 4096, CROWD = 24;
    double low = 1e308, high = 0;
    for (std::size_t i = 0; i < n; ++i) {  // a query's own row, at 0, would stretch the bins
        low = std::min(low, hits[i].first > 0 ? hits[i].first : low);
        high = std::max(high, hits[i].first);
    }
    const std::size_t n_bins = std::min(2 * n, BINS);
    const double scale = (n_bins - 2) / (high - low);
    if (n > BINS || !(scale > 0 && scale < 1e300)) return false;
    const auto bin = [&](const Hit& hit) { return hit.first > 0 ? int((hit.first - low) * scale) + 1 : 0; };
    uint16_t starts[BINS + 1];
    std::fill_n(starts, n_bins + 1, 0);
    for (std::size_t i = 0; i < n; ++i)
        if (++starts[bin(hits[i]) + 1] > CROWD) return false;
    for (std::size_t b = 0; b < n_bins; ++b) starts[b + 1] += starts[b];
    spare.resize(hits.size());
    for (std::size_t i = 0; i < n; ++i) spare[starts[bin(hits[i])]++] = hits[i];
    for (std::size_t i = 0, at; i < n; ++i) {
        for (at = i; at && precedes(spare[i], hits[at - 1]); --at) hits[at] = hits[at - 1];
        hits[at] = spare[i];
    }
    return true;
}

// Sorts the first n hits by row, or `by_distance` and then by row.
inline void sort_hits(std::vector<Hit>& hits, std::size_t n, bool by_distance, std::vector<Hit>& spare) {
    constexpr std::size_t SHORT = 96, LONG = 400;
    if (n <= SHORT && !by_distance) {  // a hit's place is the number of lower rows
        int32_t rows[SHORT];
        uint8_t repeats[SHORT] = {};  // a sparse matrix may list a row twice
        const std::size_t padded = (n + 15) / 16 * 16;
        for (std::size_t i = 0; i < padded; ++i) rows[i] = i < n ? hits[i].second : INT32_MAX;
        spare.assign(hits.begin(), hits.begin() + n);
        for (std::size_t i = 0; i < n; ++i) {
            int32_t place = 0;
            for (std::size_t j = 0; j < padded; ++j) place += rows[j] < rows[i];
            hits[place + repeats[place]++] = spare[i];
        }
    } else if (by_distance && n > 16 && sort_by_bins(hits, n, spare)) {
        return;
    } else if (n <= LONG && by_distance) {
        std::sort(hits.begin(), hits.begin() + n);
    } else {
        const auto falls = [](const Hit& a, const Hit& b) { return a.second > b.second; };
        if (std::adjacent_find(hits.begin(), hits.begin() + n, falls) != hits.begin() + n)
            sort_by_code(hits, n, spare, [](const Hit& hit) { return uint64_t(hit.second); });
        if (by_distance) sort_by_code(hits, n, spare, distance_code);
    }
}

// Keeps at least the k first of n = 2 k hits, and at most 1.6 k. Returns how many,
// and in `last` the last of them.
inline std::size_t thin_hits(Hit* hits, std::size_t n, std::size_t k, Hit* last) {
    constexpr std::size_t SAMPLE = 64;
    Hit sample[SAMPLE];
    for (std::size_t i = 0; i < SAMPLE; ++i) sample[i] = hits[i * n / SAMPLE];
    std::nth_element(sample, sample + SAMPLE * 5 / 8, sample + SAMPLE);
    *last = sample[SAMPLE * 5 / 8];
    std::size_t kept = 0;
    for (std::size_t i = 0; i < n; ++i) kept += !precedes(*last, hits[i]);
    if (kept < k || 5 * kept > 8 * k) {
        std::nth_element(hits, hits + k - 1, hits + n);
        *last = hits[k - 1];
        return k;
    }
    kept = 0;
    for (std::size_t i = 0; i < n; ++i) {
        const Hit hit = hits[kept] = hits[i];
        kept += !precedes(*last, hit);
    }
    return kept;
}

// A row that has passed a filter and waits to be measured.
struct Lead { float key; int32_t row; };

// Copies the leads whose key is at most `limit`, and counts them.
inline std::size_t keep_leads(Lead* out, const Lead* leads, std::size_t n, float limit) {
    std::size_t kept = 0;
    for (std::size_t i = 0; i < n; ++i) {
        const Lead lead = out[kept] = leads[i];
        kept += lead.key <= limit;
    }
    return kept;
}

// Returns a key that at least k of the leads are within, and if it can at most `enough`.
// It counts, which moves nothing and mispredicts no branch.
inline float cut_leads(const Lead* leads, int n, int k, int enough) {
    float low = leads[0].key, high = low;
    for (int i = 1; i < n; ++i) low = std::min(low, leads[i].key), high = std::max(high, leads[i].key);
    for (int round = 0, below = 0, within = n; round < 32 && within > enough; ++round) {
        const float share = round % 3 == 2 ? 0.5f : ((k + enough) / 2.f - below) / (within - below);
        const float cut = low + (high - low) * share;
        if (!(low <= cut && cut < high)) break;
        int count = 0;
        for (int i = 0; i < n; ++i) count += leads[i].key <= cut;
        if (count >= k) high = cut, within = count;
        else low = cut, below = count;
    }
    return high;
}

inline void sort_leads(Lead* leads, std::size_t n) {
    const auto less = [](const Lead& a, const Lead& b) { return a.row < b.row; };
    if (!std::is_sorted(leads, leads + n, less)) std::sort(leads, leads + n, less);
}

// Does what std::nth_element does, by a partition that swaps whatever it finds.
inline void select_leads(Lead* leads, std::size_t nth, std::size_t n) {
    const auto less = [](const Lead& a, const Lead& b) { return a.key < b.key; };
    for (int rounds = 0; n > 4 && rounds < 40; ++rounds) {
        const float a = leads[0].key, b = leads[n / 2].key, c = leads[n - 1].key;
        const float pivot = std::max(std::min(a, b), std::min(std::max(a, b), c));
        std::size_t low = 0;
        for (std::size_t i = 0; i < n; ++i) {
            const Lead lead = leads[i];
            leads[i] = leads[low], leads[low] = lead;
            low += lead.key < pivot;
        }
        if (low == 0) break;  // ties
        if (nth < low) n = low;
        else leads += low, nth -= low, n -= low;
    }
    std::nth_element(leads, leads + nth, leads + n, less);
}
}  // namespace sknet
