// What the two sliding histograms share.
#include "common.cuh"

// With MEDIAN, a `rank` of 0 or more is that of another percentile.
enum Mode { EQUALIZE, CLIPPED, MEDIAN };

// A level's place among the bins of a clipped histogram. A deep level lies between two of them.
struct Clipped {
    int top, bins, own, past, limit;
    i64 count;

    INLINE Clipped(int level, int top, int bins, i64 count, double clip)
        : top(top), bins(bins), own(level * (bins - 1) / top), past(level * (bins - 1) % top),
          limit(clamp<i64>(clip * count / bins, 1, count)), count(count) {}

    // From sums of the clipped bins: of all, of those up to its own, and of the next. What was cut off is shared evenly.
    INLINE i64 new_level(i64 total, i64 below, i64 next) const {
        const i64 excess = count - total, share = (below * bins + excess * (own + 1)) * top + (next * bins + excess) * past;
        return (2 * share + count * bins) / (2 * count * bins);
    }
};
