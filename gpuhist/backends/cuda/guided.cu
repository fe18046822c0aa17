// The guided filter, in two passes. The first fits a line in each window, and the second averages the lines.
#include "box.cuh"

typedef Sums<double, 2> Line;  // the slope and the intercept

// Integers are summed as such. Floats are summed in doubles.
template <bool floating> struct Exact { typedef i64 Sum; };
template <> struct Exact<true> { typedef double Sum; };
typedef Exact<FLOATING>::Sum Sum;

// A guide that neighbouring planes may share; or the image itself.
struct Guide {
    const T* pixels;
    i64 planes_each, size;
    INLINE Sum at(i64 plane, i64 index) const { return pixels[(planes_each == 1 ? plane : plane / planes_each) * size + index]; }
};

KERNEL fit_lines(const T* values, SLIDING_FIELDS, const T* guides, i64 planes_each, double eps, const double* each, double* lines) {
    const i64 size = height * width;
    const double inverse = 1.0 / (tall * wide);
    const Guide guide = {guides, planes_each, size};
    auto keep = [&](i64 plane, i64 index, double lead, double mean, double variance, double covariance) {
        take_row(each, plane, eps);
        const double slope = covariance / (variance + eps);
        ((Line*)lines)[plane * size + index] = {slope, mean - slope * lead};
    };
    if (guides == values) {
        auto terms = [&](i64 plane, i64 index) {
            const Sum own = values[plane * size + index];
            return Sums<Sum, 2>{own, own * own};
        };
        SLIDING.run<Sums<Sum, 2>>(terms, [&](i64 plane, i64 index, const Sums<Sum, 2>& sums) {
            const double mean = sums.of[0] * inverse, variance = most(sums.of[1] * inverse - mean * mean, 0.0);
            keep(plane, index, mean, mean, variance, variance);
        });
        return;
    }
    auto terms = [&](i64 plane, i64 index) {
        const Sum lead = guide.at(plane, index), own = values[plane * size + index];
        return Sums<Sum, 4>{lead, own, lead * lead, lead * own};
    };
    SLIDING.run<Sums<Sum, 4>>(terms, [&](i64 plane, i64 index, const Sums<Sum, 4>& sums) {
        const double lead = sums.of[0] * inverse, mean = sums.of[1] * inverse;
        keep(plane, index, lead, mean, most(sums.of[2] * inverse - lead * lead, 0.0), sums.of[3] * inverse - lead * mean);
    });
}

KERNEL apply_lines(const double* lines, SLIDING_FIELDS, const T* guides, i64 planes_each, double low, double top, double rounding, T* out) {
    const i64 size = height * width;
    const double inverse = 1.0 / (tall * wide);
    const Guide guide = {guides, planes_each, size};
    auto terms = [&](i64 plane, i64 index) { return ((const Line*)lines)[plane * size + index]; };
    SLIDING.run<Line>(terms, [&](i64 plane, i64 index, const Line& sums) {
        out[plane * size + index] = clamp((sums.of[0] * guide.at(plane, index) + sums.of[1]) * inverse, low, top) + rounding;
    });
}
