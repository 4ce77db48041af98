//! Carries values of the host's atoms to the domains, and outputs back.

use std::array::from_fn;
use std::ops::Range;

use bytemuck::Pod;
use pme_core::communicator::{Communicator, Decomposition};
use pme_core::{Field, PairTable};

/// Constants of an atom, which follow its id from rank to rank.
pub type Label = [f64; 4];

/// Which of the host's atoms go to which ranks. The atoms that arrive at a rank are its domain's local and ghost atoms.
pub struct Route {
    pub decomposition: Decomposition,
    /// Along the first two axes, as a fraction of the cell.
    pub reach: [f64; 2],
    /// The fractional coordinates of the host's atoms when the route was made.
    pub anchors: Vec<[f32; 2]>,
    /// Counts how often the host had dealt its atoms anew by then.
    pub registration: u64,
    /// For each rank, the host's atoms that go to it.
    pub sends: Vec<Vec<u32>>,
    /// For each rank, the domain's atoms that come from it: those near the domain, and then distant scaled partners.
    pub arrivals: Vec<[Range<usize>; 2]>,
    /// Of the domain's atoms.
    pub ids: Vec<usize>,
    pub pairs: PairTable,
    /// Empty if the table has none.
    pub labels: Vec<Label>,
}

/// By rank, the buffers on the side of the host and on that of the domain.
#[derive(Default)]
pub struct Messages {
    hosted: Vec<Vec<f64>>,
    arrived: Vec<Vec<f64>>,
}

impl Route {
    /// Fills `domain` with a value for each of the domain's atoms. `X` consists of `f64`.
    pub fn send<X: Pod>(&self, ranks: &dyn Communicator, messages: &mut Messages, hosted: &[X], domain: &mut Vec<X>) {
        resize_exactly(domain, self.ids.len());
        self.send_into(ranks, messages, hosted, domain);
    }

    /// Like [`Self::send`], for a column with so many `components` for each atom.
    pub fn send_numbers(
        &self,
        ranks: &dyn Communicator,
        messages: &mut Messages,
        hosted: &[f64],
        components: usize,
        domain: &mut Vec<f64>,
    ) {
        resize_exactly(domain, components * self.ids.len());
        match components {
            1 => self.send_into(ranks, messages, hosted, domain),
            2 => self.send_into::<[f64; 2]>(ranks, messages, hosted.as_chunks().0, domain.as_chunks_mut().0),
            3 => self.send_into::<[f64; 3]>(ranks, messages, hosted.as_chunks().0, domain.as_chunks_mut().0),
            _ => self.send_into::<[f64; 4]>(ranks, messages, hosted.as_chunks().0, domain.as_chunks_mut().0),
        }
    }

    fn send_into<X: Pod>(&self, ranks: &dyn Communicator, messages: &mut Messages, hosted: &[X], domain: &mut [X]) {
        let (mut outgoing, mut incoming) = self.buffers::<X>(ranks, messages);
        for (buffer, atoms) in outgoing.iter_mut().zip(&self.sends) {
            buffer.iter_mut().zip(atoms).for_each(|(slot, &atom)| *slot = hosted[atom as usize]);
        }
        ranks.trade(outgoing.iter().map(|buffer| &**buffer), incoming.iter_mut().map(|buffer| &mut **buffer));

        let own = self.arrivals_from(ranks.rank()).zip(&self.sends[ranks.rank()]);
        own.for_each(|(atom, &index)| domain[atom] = hosted[index as usize]);
        for (rank, buffer) in incoming.iter().enumerate() {
            self.arrivals_from(rank).zip(buffer.iter()).for_each(|(atom, &value)| domain[atom] = value);
        }
    }

    /// Sets each entry of the `hosted` column to the sum of what the domains have found for its atom.
    pub fn return_column(
        &self,
        ranks: &dyn Communicator,
        messages: &mut Messages,
        domain: &[Field],
        hosted: &mut [Field],
    ) {
        let (mut incoming, mut outgoing) = self.buffers::<Field>(ranks, messages);
        for (rank, buffer) in outgoing.iter_mut().enumerate() {
            self.arrivals_from(rank).zip(buffer.iter_mut()).for_each(|(atom, slot)| *slot = domain[atom]);
        }
        ranks.trade(outgoing.iter().map(|buffer| &**buffer), incoming.iter_mut().map(|buffer| &mut **buffer));

        hosted.fill([0.0; 4]);
        let mut add = |atom: u32, term: &Field| hosted[atom as usize] = from_fn(|k| hosted[atom as usize][k] + term[k]);
        let own = self.arrivals_from(ranks.rank()).zip(&self.sends[ranks.rank()]);
        own.for_each(|(atom, &index)| add(index, &domain[atom]));
        for (buffer, atoms) in incoming.iter().zip(&self.sends) {
            atoms.iter().zip(buffer.iter()).for_each(|(&atom, term)| add(atom, term));
        }
    }

    fn arrivals_from(&self, rank: usize) -> impl Iterator<Item = usize> {
        let [near, partners] = self.arrivals[rank].clone();
        near.chain(partners)
    }

    /// Room for one value of each atom that leaves for each other rank, and of each that arrives from it.
    fn buffers<'a, X: Pod>(
        &self,
        ranks: &dyn Communicator,
        messages: &'a mut Messages,
    ) -> (Vec<&'a mut [X]>, Vec<&'a mut [X]>) {
        let cut = |buffers: &'a mut Vec<Vec<f64>>, atoms: &dyn Fn(usize) -> usize| {
            buffers.resize_with(ranks.size(), Vec::new);
            let cut_one = |(rank, buffer): (usize, &'a mut Vec<f64>)| {
                let len = if rank == ranks.rank() { 0 } else { atoms(rank) * size_of::<X>() / size_of::<f64>() };
                resize_exactly(buffer, buffer.len().max(len));
                bytemuck::cast_slice_mut(&mut buffer[..len])
            };
            buffers.iter_mut().enumerate().map(cut_one).collect()
        };
        let arriving = |rank: usize| self.arrivals[rank].iter().map(Range::len).sum();
        (cut(&mut messages.hosted, &|rank| self.sends[rank].len()), cut(&mut messages.arrived, &arriving))
    }
}

/// Resizes without the doubling that would nearly double the solver's memory.
fn resize_exactly<X: Pod>(values: &mut Vec<X>, len: usize) {
    values.reserve_exact(len.saturating_sub(values.len()));
    values.resize(len, X::zeroed());
}
