// Edit distance by Myers' bit vectors, for LANES texts at once against a pattern of
// 1 to 32 characters. levels.h includes this once per level.

static void edits(const Pattern* pattern, const Texts* texts, const int32_t* rows,
                  std::ptrdiff_t n, double* out) {
    const uint32_t *masks = pattern->masks, last = pattern->last_code;
    const int top = pattern->length - 1;
    uint32_t equal[CHUNK][LANES] = {};
    for (std::ptrdiff_t j = 0; j < n; ++j) prefetch(texts->codes + texts->starts[rows[j]]);
    for (std::ptrdiff_t first = 0; first < n; first += LANES) {
        const int count = int(std::min<std::ptrdiff_t>(n - first, LANES));
        int64_t at[LANES];
        int32_t left[LANES], score[LANES], longest = 0;
        uint32_t up[LANES], down[LANES];
        for (int l = 0; l < LANES; ++l) {
            const int32_t row = rows[first + (l < count ? l : 0)];
            at[l] = texts->starts[row];
            left[l] = int32_t(texts->starts[row + 1] - at[l]);
            longest = std::max(longest, left[l]);
            up[l] = ~0u, down[l] = 0, score[l] = pattern->length;
        }
        for (int32_t done = 0; done < longest; done += CHUNK) {
            // Reading a whole chunk, past a text's end, costs less than a branch.
            for (int l = 0; l < count; ++l) {
                if (left[l] <= done) continue;  // its score is final
                const uint32_t* codes = texts->codes + at[l] + done;
                UNROLL for (int c = 0; c < CHUNK; ++c) equal[c][l] = masks[std::min(codes[c], last)];
            }
            for (int c = 0; c < CHUNK && done + c < longest; ++c)
                NO_UNROLL for (int l = 0; l < LANES; ++l) {
                    const uint32_t x = equal[c][l] | down[l];
                    const uint32_t same = (((x & up[l]) + up[l]) ^ up[l]) | x;
                    const uint32_t more = down[l] | ~(same | up[l]), less = same & up[l];
                    const int32_t change = int32_t(more >> top & 1) - int32_t(less >> top & 1);
                    score[l] += done + c < left[l] ? change : 0;
                    down[l] = (more << 1 | 1) & same;
                    up[l] = less << 1 | ~(same | more << 1 | 1);
                }
        }
        for (int l = 0; l < count; ++l) out[first + l] = score[l];
    }
}
