//! Places the zeros of an exponential spline where they remove the most force error.
//!
//! With N(θ) = θ^(P mod 2) Π (θ² − θₙ²) and S(θ) = Π (1 − θ²/Ωₙ²), the alias of a wave θ at ω = θ + 2πm has the relative
//! amplitude N(θ) S(ω) / (N(ω) S(θ)). The error is a weighted sum of its squares. If all else is held, it is least when
//! N(θ), or S(ω), is an orthogonal polynomial, so the two are improved in turn.

use std::f64::consts::TAU;

use pme_core::SplineZeros;

const ROUNDS: usize = 4;

/// What the errors of a wave's value, slope and curvature add to the squared force error.
#[derive(Clone, Copy, Debug)]
pub(crate) struct WaveWeight {
    pub phase: f64,
    pub value: f64,
    pub slope: f64,
    pub curvature: f64,
}

/// The window and its first `smoothness` derivatives are continuous. Each suppressed phase takes two of the P − 2 that a
/// B-spline has.
pub(crate) fn fit(width: usize, smoothness: usize, waves: &[WaveWeight]) -> SplineZeros {
    let (mut exact, mut suppressed) = (vec![0.0; width / 2], Vec::new());
    let aliases = (width as i32 + 3).max(8);
    let (mut by_wave, mut by_alias) = (Vec::new(), Vec::new());
    for _ in 0..ROUNDS {
        let passed = |squared: f64, exact: &[f64]| exact.iter().map(|zero| squared - zero).product::<f64>().powi(2);
        let odd = |squared: f64| if width % 2 == 1 { squared } else { 1.0 };
        let stopped = |squared: f64| suppressed.iter().map(|zero| 1.0 - squared / zero).product::<f64>().powi(2);
        by_wave.clear();
        by_alias.clear();
        for wave in waves {
            let own = wave.phase * wave.phase;
            let (first, gain) = (by_alias.len(), odd(own) / stopped(own));
            by_alias.extend((-aliases..=aliases).filter(|&m| m != 0).map(|m| {
                let alias = (wave.phase + TAU * f64::from(m)).powi(2);
                [
                    alias,
                    gain * (wave.value + (wave.slope + wave.curvature * alias) * alias)
                        / (odd(alias) * passed(alias, &exact)),
                ]
            }));
            by_wave.push([own, by_alias[first..].iter().map(|&[alias, weight]| weight * stopped(alias)).sum()]);
        }
        exact = orthogonal_zeros(&by_wave, width / 2);

        let (mut error, mut moment) = (f64::MIN_POSITIVE, 0.0);
        for (&[own, weight], aliases) in by_wave.iter().zip(by_alias.chunks_mut(2 * aliases as usize)) {
            let passed = passed(own, &exact);
            (error, moment) = (error + weight * passed, moment + weight * passed * own);
            aliases.iter_mut().for_each(|[_, weight]| *weight *= passed);
        }
        // S is held at the typical phase instead of being monic, which puts one more factor on its weight.
        by_alias.iter_mut().for_each(|[alias, weight]| *weight *= *alias - moment / error);
        suppressed = orthogonal_zeros(&by_alias, (width - 2).saturating_sub(smoothness) / 2);
    }
    let roots = |squares: Vec<f64>| squares.into_iter().map(f64::sqrt).collect();
    SplineZeros::new(width, roots(exact), roots(suppressed))
}

/// The zeros of the orthogonal polynomial of `degree` for a measure of positive `[point, weight]` pairs.
fn orthogonal_zeros(measure: &[[f64; 2]], degree: usize) -> Vec<f64> {
    // Stieltjes' recurrence pₙ₊₁ = (x − aₙ) pₙ − bₙ pₙ₋₁
    let (mut recurrence, mut values, mut norm_before) = (Vec::new(), vec![[0.0, 1.0]; measure.len()], f64::INFINITY);
    for _ in 0..degree {
        let squares = measure.iter().zip(&values).map(|(&[x, weight], [_, p])| (x, weight * p * p));
        let (norm, moment) =
            squares.fold((f64::MIN_POSITIVE, 0.0), |(norm, moment), (x, square)| (norm + square, moment + x * square));
        let (a, b) = (moment / norm, norm / std::mem::replace(&mut norm_before, norm));
        values.iter_mut().zip(measure).for_each(|(p, [x, _])| *p = [p[1], (x - a) * p[1] - b * p[0]]);
        recurrence.push((a, b));
    }
    // The sign changes along the recurrence count the zeros above x (Sturm).
    let zeros_above = |x: f64| {
        let ratios = recurrence.iter().scan(1.0, |ratio: &mut f64, (a, b)| {
            *ratio = x - a - b / *ratio;
            Some(*ratio)
        });
        ratios.filter(|ratio| *ratio < 0.0).count()
    };
    let range = measure.iter().fold([f64::INFINITY, 0.0], |[low, high], [x, _]| [x.min(low), x.max(high)]);
    let bisect = |above: usize| {
        let halve = |[low, high]: [f64; 2], _| {
            let middle = (low * high).sqrt();
            if zeros_above(middle) > above { [middle, high] } else { [low, middle] }
        };
        (0..16).fold(range, halve)[1]
    };
    (0..degree).map(bisect).collect()
}
