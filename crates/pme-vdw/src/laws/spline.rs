//! The law that a table defines: one cubic between each two points, from their energies and slopes.

pub(super) struct Spline {
    distances: Vec<f64>,
    energies: Vec<f64>,
    slopes: Vec<f64>,
}

impl Spline {
    /// Fails with what is wrong with the table.
    pub fn new(distances: &[f64], energies: &[f64], forces: Option<&[f64]>) -> Result<Self, String> {
        let (points, least) = (distances.len(), if forces.is_some() { 2 } else { 4 });
        for (name, values) in [("distances", distances), ("energies", energies), ("forces", forces.unwrap_or(energies))]
        {
            if values.len() != points {
                return Err(format!("has a table of {points} distances, but {} {name}", values.len()));
            } else if let Some(point) = values.iter().position(|value| !value.is_finite()) {
                return Err(format!("has a table whose {name} are not finite at point {point}, counted from 0"));
            }
        }
        if points < least {
            return Err(format!("has a table of {points} points, but needs {least}"));
        } else if let Some(point) = (1..points).find(|&point| distances[point] <= distances[point - 1]) {
            return Err(format!("has a table whose distances do not ascend at point {point}, counted from 0"));
        }
        let slopes = forces.map_or_else(|| slopes(distances, energies), |all| all.iter().map(|force| -force).collect());
        Ok(Self { distances: distances.to_vec(), energies: energies.to_vec(), slopes })
    }

    pub fn end(&self) -> f64 {
        self.distances[self.distances.len() - 1]
    }

    /// The energy and the force. They are NaN before the first point, and zero after the last.
    pub fn at(&self, r: f64) -> (f64, f64) {
        if r < self.distances[0] {
            return (f64::NAN, f64::NAN);
        } else if r > self.end() {
            return (0.0, 0.0);
        }
        let next = self.distances.partition_point(|&distance| distance < r).max(1);
        let (width, [first, last]) =
            (self.distances[next] - self.distances[next - 1], [self.slopes[next - 1], self.slopes[next]]);
        let (t, mean) =
            ((r - self.distances[next - 1]) / width, (self.energies[next] - self.energies[next - 1]) / width);
        let [square, cube] = [3.0 * mean - 2.0 * first - last, first + last - 2.0 * mean];
        let rise = width * t * (first + t * (square + t * cube));
        (self.energies[next - 1] + rise, -(first + t * (2.0 * square + 3.0 * t * cube)))
    }
}

/// The slopes that make the curvature continuous. At each end, the slope is that of the cubic through four points.
fn slopes(x: &[f64], y: &[f64]) -> Vec<f64> {
    let (last, mean) = (x.len() - 1, |a: usize, b: usize| (y[b] - y[a]) / (x[b] - x[a]));
    let end_slope = |[a, b, c, d]: [usize; 4]| {
        let [near, far] = [(mean(b, c) - mean(a, b)) / (x[c] - x[a]), (mean(c, d) - mean(b, c)) / (x[d] - x[b])];
        mean(a, b) + (x[a] - x[b]) * (near + (x[a] - x[c]) * (far - near) / (x[d] - x[a]))
    };
    // The elimination of the tridiagonal system leaves sᵢ = slopes[i] − couplings[i] sᵢ₊₁.
    let (mut slopes, mut couplings) = (vec![end_slope([0, 1, 2, 3]); x.len()], vec![0.0; x.len()]);
    for i in 1..last {
        let [before, after] = [x[i] - x[i - 1], x[i + 1] - x[i]];
        let pivot = 2.0 * (before + after) - after * couplings[i - 1];
        slopes[i] = (3.0 * (after * mean(i - 1, i) + before * mean(i, i + 1)) - after * slopes[i - 1]) / pivot;
        couplings[i] = before / pivot;
    }
    slopes[last] = end_slope([0, 1, 2, 3].map(|back| last - back));
    (1..last).rev().for_each(|i| slopes[i] -= couplings[i] * slopes[i + 1]);
    slopes
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_table_of_a_cubic_is_that_cubic() {
        let cubic = |r: f64| (2.0 - r + 0.5 * r * r - 0.3 * r.powi(3), 1.0 - r + 0.9 * r * r);
        let distances = [0.5, 0.7, 1.3, 1.4, 2.2, 3.0];
        let (energies, forces) = (distances.map(|r| cubic(r).0), distances.map(|r| cubic(r).1));
        for forces in [None, Some(&forces[..])] {
            let spline = Spline::new(&distances, &energies, forces).unwrap();
            for r in [0.5, 0.6, 1.35, 2.0, 3.0] {
                assert!((spline.at(r).0 - cubic(r).0).abs() + (spline.at(r).1 - cubic(r).1).abs() < 1e-13, "{r}");
            }
        }
    }
}
