//! Searches along one positive variable.

/// The least value from `low` to `high` that passes, to a part in a thousand, or `high` if none does.
pub fn least_passing(mut low: f64, mut high: f64, mut passes: impl FnMut(f64) -> bool) -> f64 {
    while high > 1.001 * low && low > 0.0 && high.is_finite() {
        let middle = low.sqrt() * high.sqrt();
        if passes(middle) { high = middle } else { low = middle }
    }
    high
}

/// The value from `low` to `high` with the least `cost`, to a few percent, if the cost has one minimum.
pub fn cheapest(low: f64, high: f64, mut cost: impl FnMut(f64) -> f64) -> f64 {
    let (mut best, mut factor) = (low.sqrt() * high.sqrt(), (high / low).sqrt().sqrt());
    let mut least = cost(best);
    while factor > 1.03 && factor.is_finite() {
        for trial in [best * factor, best / factor] {
            let trial_cost = cost(trial);
            if trial_cost < least {
                (best, least) = (trial, trial_cost);
                break;
            }
        }
        factor = factor.sqrt();
    }
    best
}
