//! Searches along one positive variable.

/// The least value from `low` to `high` that passes, to a part in a thousand, or `high` if none does.
pub fn least_passing(mut low: f64, mut high: f64, mut passes: impl FnMut(f64) -> bool) -> f64 {
    while high > 1.001 * low && low > 0.0 && high.is_finite() {
        let middle = low.sqrt() * high.sqrt();
        if passes(middle) { high = middle } else { low = middle }
    }
    high
}

/// The least value from `low` to `high` whose falling `excess` is at most one, or `high` if there is none.
///
/// It takes secant steps between the logarithms, from a `guess` near which the excess goes as the `power` of the value.
/// That needs about a quarter of the calls of a bisection.
pub fn least_within([low, high]: [f64; 2], guess: f64, power: f64, mut excess: impl FnMut(f64) -> f64) -> f64 {
    /// An excess within this part of one ends the search, and so do bounds within the second part of each other.
    const CLOSE: [f64; 2] = [0.01, 0.001];
    const SECANT_STEPS: usize = 8;
    if !(low > 0.0 && low < high && high.is_finite()) {
        return high;
    }
    let (mut failing, mut passing, mut slope) = (low, high, power);
    let (mut value, mut last) = (guess.max(low).min(high), None);
    for _ in 0..SECANT_STEPS {
        let level = excess(value).ln();
        *if level <= 0.0 { &mut passing } else { &mut failing } = value;
        if (-CLOSE[0]..=0.0).contains(&level) || passing <= (1.0 + CLOSE[1]) * failing {
            return passing;
        }
        if let Some((before, level_before)) = last.replace((value, level)) {
            slope = (level - level_before) / (value / before).ln();
        }
        value = (value * (-(level + 0.5 * CLOSE[0]) / slope).exp()).clamp(low, high);
        if !(failing..=passing).contains(&value) || last.is_some_and(|last| last.0 == value) {
            value = failing.sqrt() * passing.sqrt();
        }
    }
    least_passing(failing, passing, |value| excess(value) <= 1.0)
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn secant_steps_find_the_least_value_from_any_guess() {
        let tail = |x: f64| 1e6 * (-x * x).exp();
        for guess in [0.0, 0.1, 3.5, 30.0, f64::NAN] {
            assert!((0.98..=1.0).contains(&tail(least_within([0.01, 100.0], guess, -20.0, tail))), "{guess}");
            assert!((5.0..5.01).contains(&least_within([5.0, 9.0], guess, -20.0, tail)));
            assert_eq!(least_within([1.0, 2.0], guess, -20.0, tail), 2.0);
            assert_eq!(least_within([1.0, 2.0], guess, -20.0, |_| f64::NAN), 2.0);
        }
    }
}
