//! `pme green`

use std::io::Write;

use pme_helmholtz::{Complex64, Green, Lattice, Part};
use pme_threads::Threads;
use serde_json::json;

use crate::failure::{Failure, Result};
use crate::green_job::{GreenJob, Numbers};
use crate::numbers::number;
use crate::report::{self, row};

pub fn green(job: &GreenJob, out: &mut impl Write) -> Result<()> {
    let space = job.lattice[0].0.len();
    let vector = |option: &str, Numbers(numbers): &Numbers| match numbers[..] {
        [x, y] if space == 2 => Ok([x, y, 0.0]),
        [x, y, z] if space == 3 => Ok([x, y, z]),
        _ => Err(Failure::Input(format!(
            "--{option} has {} components, but all vectors need three, or all two",
            numbers.len()
        ))),
    };
    let all = |option: &str, vectors: &[Numbers]| {
        vectors.iter().map(|numbers| vector(option, numbers)).collect::<Result<Vec<_>>>()
    };
    let (vectors, points) = (all("lattice", &job.lattice)?, all("at", &job.at)?);
    let k = match job.wavenumber.0[..] {
        [re] => Complex64::from(re),
        [re, im] => Complex64::new(re, im),
        _ => return Err(Failure::Input("--wavenumber needs RE or RE,IM".into())),
    };
    let lattice = if space == 3 {
        Lattice::of_points(&vectors)
    } else {
        Lattice::of_lines(&vectors.iter().map(|&[x, y, _]| [x, y]).collect::<Vec<_>>())
    }?;
    let green =
        Green::new(&lattice, k, job.bloch.as_ref().map_or(Ok([0.0; 3]), |bloch| vector("bloch", bloch))?, job.tol)?;
    let (mut values, mut gradients) = (vec![Complex64::ZERO; points.len()], vec![[Complex64::ZERO; 3]; points.len()]);
    let part = if job.regular { Part::Regular } else { Part::Whole };
    Threads::new(job.threads)?
        .run(2e3 * points.len() as f64, || green.evaluate(&points, part, &mut values, &mut gradients))?;

    let (orders, parts) = (green.propagating_orders(), |z: &Complex64| [z.re, z.im]);
    if job.json {
        let value = json!({
            "values": values.iter().map(parts).collect::<Vec<_>>(),
            "gradients": gradients.iter().map(|gradient| gradient[..space].iter().map(parts).collect()).collect::<Vec<Vec<_>>>(),
            "orders": orders.iter().map(|order| json!({ "indices": order.indices, "along": order.along[..space], "across": parts(&order.across) })).collect::<Vec<_>>(),
            "alpha": green.alpha(),
        });
        return Ok(report::json_line(out, &value)?);
    }
    let complex = |z: &Complex64| {
        format!("{} {} {}i", number(z.re, 12), if z.im < 0.0 { '-' } else { '+' }, number(z.im.abs(), 12))
    };
    for ((point, value), gradient) in points.iter().zip(&values).zip(&gradients) {
        row(out, "at", format_args!("{:?}", &point[..space]))?;
        row(out, "  value", complex(value))?;
        ["x", "y", "z"]
            .iter()
            .zip(&gradient[..space])
            .try_for_each(|(axis, slope)| row(out, &format!("  gradient {axis}"), complex(slope)))?;
    }
    for order in orders {
        row(out, "propagating", format_args!("order {:?}, with k_z = {}", order.indices, complex(&order.across)))?;
    }
    Ok(())
}
