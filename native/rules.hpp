// The arithmetic of the rules for one coefficient.
#pragma once

// A tie goes to the greater value, so that the order of the sources cannot matter.
inline float stronger(float activity_a, float a, float activity_b, float b) {
    const float greater = a > b ? a : b;
    return activity_a > activity_b ? a : activity_a < activity_b ? b : greater;
}

// How much of the sources' mean replaces the strongest, given their match, cross / energy.
inline float mean_share(float cross, float energy, float threshold) {
    const float match = energy > 0 ? cross / energy : 1.f;
    const float share = (match - threshold) * (1 / (1 - threshold));
    return share < 0 ? 0.f : share > 1 ? 1.f : share;
}
