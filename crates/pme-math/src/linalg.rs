//! Vectors of three components, and matrices whose rows are such vectors.
#![allow(missing_docs, reason = "the names are those of the textbook")]

use std::array::from_fn;

pub type Vec3 = [f64; 3];
pub type Mat3 = [Vec3; 3];

pub const ZERO: Mat3 = [[0.0; 3]; 3];
pub const IDENTITY: Mat3 = [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]];

#[inline]
pub fn add(a: Vec3, b: Vec3) -> Vec3 {
    from_fn(|k| a[k] + b[k])
}

#[inline]
pub fn sub(a: Vec3, b: Vec3) -> Vec3 {
    from_fn(|k| a[k] - b[k])
}

#[inline]
pub fn scale(a: Vec3, factor: f64) -> Vec3 {
    a.map(|x| x * factor)
}

#[inline]
pub fn dot(a: Vec3, b: Vec3) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

#[inline]
pub fn norm(a: Vec3) -> f64 {
    dot(a, a).sqrt()
}

#[inline]
pub fn unit(a: Vec3) -> Vec3 {
    scale(a, 1.0 / norm(a))
}

#[inline]
pub fn cross(a: Vec3, b: Vec3) -> Vec3 {
    [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]
}

/// Σ weightₐ rowₐ: a row vector times a matrix.
#[inline]
pub fn combine(weights: Vec3, rows: &Mat3) -> Vec3 {
    from_fn(|k| weights[0] * rows[0][k] + weights[1] * rows[1][k] + weights[2] * rows[2][k])
}

/// The dot product of each row with `vector`.
#[inline]
pub fn project(rows: &Mat3, vector: Vec3) -> Vec3 {
    rows.map(|row| dot(row, vector))
}

#[inline]
pub fn product(left: &Mat3, right: &Mat3) -> Mat3 {
    left.map(|row| combine(row, right))
}

#[inline]
pub fn transpose(matrix: &Mat3) -> Mat3 {
    from_fn(|row| from_fn(|column| matrix[column][row]))
}

#[inline]
pub fn trace(matrix: &Mat3) -> f64 {
    matrix[0][0] + matrix[1][1] + matrix[2][2]
}

/// Σ factor · matrix
#[inline]
pub fn sum_of<const N: usize>(terms: [(f64, &Mat3); N]) -> Mat3 {
    let mut sum = ZERO;
    terms.into_iter().for_each(|(factor, term)| add_scaled(&mut sum, factor, term));
    sum
}

#[inline]
pub fn determinant(matrix: &Mat3) -> f64 {
    dot(matrix[0], cross(matrix[1], matrix[2]))
}

/// a ⊗ b
#[inline]
pub fn outer(a: Vec3, b: Vec3) -> Mat3 {
    a.map(|x| scale(b, x))
}

/// `sum += factor · a ⊗ b`
#[inline]
pub fn add_outer(sum: &mut Mat3, factor: f64, a: Vec3, b: Vec3) {
    for row in 0..3 {
        sum[row] = add(sum[row], scale(b, factor * a[row]));
    }
}

/// `sum += factor · term`
#[inline]
pub fn add_scaled(sum: &mut Mat3, factor: f64, term: &Mat3) {
    for row in 0..3 {
        sum[row] = add(sum[row], scale(term[row], factor));
    }
}

#[inline]
pub fn symmetric_part(matrix: &Mat3) -> Mat3 {
    from_fn(|row| from_fn(|column| 0.5 * (matrix[row][column] + matrix[column][row])))
}

/// Rounds to the nearest integer. Unlike `f64::round`, it is no library call on baseline x86-64.
#[inline]
pub fn round(x: f64) -> f64 {
    const NO_FRACTION: f64 = 1.5 * (1u64 << 52) as f64;
    (x + NO_FRACTION) - NO_FRACTION
}

/// Σ x², in blocks, which keeps the rounding of a long sum small.
pub fn sum_of_squares(values: &[f64]) -> f64 {
    let block = |values: &[f64]| {
        let (whole, rest) = values.as_chunks::<8>();
        let lanes =
            whole.iter().fold([0.0; 8], |sums, values| from_fn(|lane| sums[lane] + values[lane] * values[lane]));
        lanes.iter().sum::<f64>() + rest.iter().map(|x| x * x).sum::<f64>()
    };
    values.chunks(2048).map(block).sum()
}
