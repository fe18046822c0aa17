// Per-pixel formulas of the window's mean and variance.
#include "common.cuh"

// `most` and `least` give their second argument where that is NaN.
KERNEL normalize(const T* values, const Real* mean, const Real* variance, i64 count, i64 size, double target, double deviation,
                 double least_deviation, double brightness, double black, double white, const double* each, T* out) {
    FOR_ITEMS(index, count) {
        if (each) take_row(each, index / size, target, deviation, least_deviation, brightness, black, white);
        const Real own = mean[index], gain = (Real)deviation / most<Real>(least_deviation, sqrt(variance[index]));
        const Real moved = own + ((Real)target - own) * (Real)brightness + gain * ((Real)values[index] - own);
        out[index] = least<Real>(white, most<Real>(black, FLOATING ? moved : moved + (Real)0.5));
    }
}

KERNEL sharpen(const T* values, const Real* mean, i64 count, i64 size, double amount, const double* each, double black, double white,
               T* out) {
    FOR_ITEMS(index, count) {
        if (each) take_row(each, index / size, amount);
        const Real own = values[index], moved = own + (own - mean[index]) * (Real)amount;
        out[index] = least<Real>(white, most<Real>(black, FLOATING ? moved : moved + (Real)0.5));
    }
}

KERNEL within(const Real* mean, const Real* variance, const double* moments, i64 count, i64 size, double dimmest,
              double brightest, double flattest, double busiest, double black, bool* out) {
    FOR_ITEMS(index, count) {
        const double own = moments[index / size * 2], spread = moments[index / size * 2 + 1];
        const Real level = mean[index], variety = variance[index];
        out[index] = level >= (Real)(own * dimmest + black) && level <= (Real)(own * brightest + black) &&
                     variety >= (Real)(spread * flattest) && variety <= (Real)(spread * busiest);
    }
}

KERNEL choose(const bool* flags, const T* chosen, const T* others, i64 count, T* out) {
    FOR_ITEMS(index, count) out[index] = (flags[index] ? chosen : others)[index];
}
