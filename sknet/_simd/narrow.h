// Images as 16-bit integers, which multiply at twice the rate of float32, and exactly.

static Narrow narrow(const float* image, std::ptrdiff_t width, float* out, int step) {
    Vec squares = fill(0), top = fill(0);
    for (std::ptrdiff_t c = 0; c < width; c += W) {
        const Vec x = load(image + c);
        squares = fma(x, x, squares), top = max(top, abs(x));
    }
    float parts[W], sum = 0;
    store(parts, squares);
    for (float part : parts) sum += part;
    const float largest = -least(fill(0) - top), size = std::sqrt(sum);
    // Each value fits 16 bits, and by Cauchy-Schwarz each dot product fits 32.
    const float factor = largest > 0x1p-55f ? std::min(46000 / size, 32760 / largest) : 0;
    uint32_t square = 0;
    for (std::ptrdiff_t first = 0; first < width; first += LANES) {
        int16_t rounded[LANES];
        NO_UNROLL for (int l = 0; l < LANES; ++l) {
            const float x = image[first + l] * factor;
            const int32_t whole = int32_t(x + std::copysign(0.5f, x));
            rounded[l] = int16_t(whole), square += whole * whole;
        }
        const std::ptrdiff_t count = std::min<std::ptrdiff_t>(width - first + 1, LANES) / 2;
        NO_UNROLL for (int l = 0; l < count; ++l) std::memcpy(out + (first / 2 + l) * step, rounded + 2 * l, 4);
    }
    const float unit = factor ? 1 / factor : 0;
    return Narrow{unit, size * (1 + (width + 16) * 0x1p-24f), double(square) * unit * unit};
}

static int screen_narrow(const Shape* shape, const float* panels, const float* strip, const Tile* tile, Pass* out) {
    const std::ptrdiff_t width = shape->width;
    int n = 0;
    for (int at = 0; at < STRIP; at += T * W) {
        const float* points = strip + at / LANES * LANES * width + at % LANES;
        for (int first = 0; first < tile->n_queries; first += PANEL) {
            const float* panel = panels + first * width;
            Sums sum[PANEL][T] = {};
            NO_UNROLL for (std::ptrdiff_t c = 0; c < width; ++c) {
                Vec x[T];
                UNROLL for (int t = 0; t < T; ++t) x[t] = load(points + (t / V * width + c) * LANES + t % V * W);
                UNROLL for (int q = 0; q < PANEL; ++q) {
                    const Vec y = fill_bits(panel + c * PANEL + q);
                    UNROLL for (int t = 0; t < T; ++t) sum[q][t] = add_products(sum[q][t], x[t], y);
                }
            }
            Vec keys[PANEL][T];
            UNROLL for (int q = 0; q < PANEL; ++q)
                UNROLL for (int t = 0; t < T; ++t)
                    keys[q][t] = fma(to_floats(sum[q][t]) * load(tile->row_units + at + t * W), fill(tile->units[first + q]),
                                     load(tile->row_half_norms + at + t * W) + fill(tile->half_norms[first + q]));
            n += passes(keys, tile, first, at, out + n);
        }
    }
    return n;
}
