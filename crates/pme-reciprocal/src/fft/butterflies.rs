//! Discrete Fourier transforms of a few points, with one line in each lane.

use std::f64::consts::FRAC_1_SQRT_2;

use num_complex::Complex;
use pme_simd::Vector;

#[inline(always)]
fn add<V: Vector>(a: Complex<V>, b: Complex<V>) -> Complex<V> {
    Complex::new(a.re + b.re, a.im + b.im)
}

#[inline(always)]
fn sub<V: Vector>(a: Complex<V>, b: Complex<V>) -> Complex<V> {
    Complex::new(a.re - b.re, a.im - b.im)
}

/// a − ib and a + ib
#[inline(always)]
fn turn<V: Vector>(a: Complex<V>, b: Complex<V>) -> (Complex<V>, Complex<V>) {
    (Complex::new(a.re + b.im, a.im - b.re), Complex::new(a.re - b.im, a.im + b.re))
}

/// `sum + factor · a`, for a real factor.
#[inline(always)]
fn add_scaled<V: Vector>(sum: Complex<V>, factor: V, a: Complex<V>) -> Complex<V> {
    Complex::new(a.re.mul_add(factor, sum.re), a.im.mul_add(factor, sum.im))
}

#[inline(always)]
fn scaled<V: Vector>(factor: V, a: Complex<V>) -> Complex<V> {
    Complex::new(a.re * factor, a.im * factor)
}

/// a (cos − i sin)
#[inline(always)]
pub fn rotate<V: Vector>(a: Complex<V>, cos: V, sin: V) -> Complex<V> {
    Complex::new(a.re.mul_add(cos, a.im * sin), a.im.mul_add(cos, -(a.re * sin)))
}

/// The transform of `R` points. `roots[n]` holds the cosine and sine of 2πn/R.
#[inline(always)]
pub fn transform<V: Vector, const R: usize>(
    isa: V::Isa,
    x: [Complex<V>; R],
    roots: &[[V::Scalar; 2]; 8],
) -> [Complex<V>; R] {
    let mut y = x;
    match R {
        2 => y.copy_from_slice(&[add(x[0], x[1]), sub(x[0], x[1])]),
        4 => y.copy_from_slice(&four([x[0], x[1], x[2], x[3]])),
        6 => y.copy_from_slice(&six(isa, &x, roots)),
        8 => y.copy_from_slice(&eight(isa, &x)),
        _ => y = odd(isa, x, roots),
    }
    y
}

#[inline(always)]
fn four<V: Vector>([a, b, c, d]: [Complex<V>; 4]) -> [Complex<V>; 4] {
    let (even, odd) = (add(a, c), add(b, d));
    let (first, third) = turn(sub(a, c), sub(b, d));
    [add(even, odd), first, sub(even, odd), third]
}

/// As 2 and 3 share no factor, a reordering of the points stands in for the twiddle factors.
#[inline(always)]
fn six<V: Vector>(isa: V::Isa, x: &[Complex<V>], roots: &[[V::Scalar; 2]; 8]) -> [Complex<V>; 6] {
    let thirds = [roots[0], roots[2], roots[4]];
    let even = odd(isa, [add(x[0], x[3]), add(x[2], x[5]), add(x[4], x[1])], &thirds);
    let other = odd(isa, [sub(x[0], x[3]), sub(x[2], x[5]), sub(x[4], x[1])], &thirds);
    [even[0], other[1], even[2], other[0], even[1], other[2]]
}

#[inline(always)]
fn eight<V: Vector>(isa: V::Isa, x: &[Complex<V>]) -> [Complex<V>; 8] {
    let (even, odd) = (four([x[0], x[2], x[4], x[6]]), four([x[1], x[3], x[5], x[7]]));
    let half_root = V::constant(isa, FRAC_1_SQRT_2);
    let (first, third) = (turn(odd[1], odd[1]).0, turn(odd[3], odd[3]).1);
    let (second, sixth) = turn(even[2], odd[2]);
    [
        add(even[0], odd[0]),
        add_scaled(even[1], half_root, first),
        second,
        add_scaled(even[3], -half_root, third),
        sub(even[0], odd[0]),
        add_scaled(even[1], -half_root, first),
        sixth,
        add_scaled(even[3], half_root, third),
    ]
}

/// Points n and R − n share their cosines, and so do the outputs k and R − k.
#[inline(always)]
fn odd<V: Vector, const R: usize>(isa: V::Isa, x: [Complex<V>; R], roots: &[[V::Scalar; 2]]) -> [Complex<V>; R] {
    let (mut folded, mut y) = (x, x);
    for n in 1..R.div_ceil(2) {
        (folded[n], folded[R - n]) = (add(x[n], x[R - n]), sub(x[n], x[R - n]));
        y[0] = add(y[0], folded[n]);
    }
    for k in 1..R.div_ceil(2) {
        let mut cosines = add_scaled(x[0], V::splat(isa, roots[k][0]), folded[1]);
        let mut sines = scaled(V::splat(isa, roots[k][1]), folded[R - 1]);
        for n in 2..R.div_ceil(2) {
            let [cos, sin] = roots[k * n % R];
            cosines = add_scaled(cosines, V::splat(isa, cos), folded[n]);
            sines = add_scaled(sines, V::splat(isa, sin), folded[R - n]);
        }
        (y[k], y[R - k]) = turn(cosines, sines);
    }
    y
}
