//! Knows each atom's scaled partners and label, and where the host has it. Rank `id % size` keeps the entry for an id.

use std::ops::Range;

use pme::ranks::Label;
use pme_core::communicator::Communicator;
use pme_core::{Error, Result, ScaledPair};
use rustc_hash::FxHashMap;

use crate::communicator::MpiCommunicator;

/// Ids also travel as `f64`.
const MAX_ID: f64 = 9e15;

#[derive(Clone, Default)]
struct Entry {
    /// The rank that has the atom, and its index there.
    host: Option<[u32; 2]>,
    partners: Range<u32>,
}

/// A scaled partner of an atom that a rank has asked about.
pub(crate) struct Partner {
    /// The asker's own index of the atom.
    pub atom: usize,
    pub id: usize,
    pub scale: f64,
}

#[derive(Clone)]
pub(crate) struct Directory {
    entries: FxHashMap<usize, Entry>,
    partners: Vec<(usize, f64)>,
    pub has_pairs: bool,
    labels: Option<FxHashMap<usize, Label>>,
}

impl Directory {
    /// Any rank may list any pair.
    pub fn new(ranks: &MpiCommunicator, ids: &[usize], pairs: &[ScaledPair]) -> Result<Self> {
        let largest = ids.iter().max().map_or(0.0, |&id| id as f64);
        ranks.as_dyn().agree(Error::check_limit("an id", largest, MAX_ID))?;
        let entries = by_id(ranks, ids.iter().map(|&id| [id as u64]))
            .iter()
            .flatten()
            .map(|&[id]| (id as usize, Entry::default()))
            .collect();
        let has_pairs = ranks.as_dyn().any(!pairs.is_empty());
        let mut directory = Self { entries, partners: Vec::new(), has_pairs, labels: None };
        let both_ways = pairs.iter().flat_map(|&ScaledPair { atoms: [i, j], scale, .. }| {
            // Adding zero gives −0 the bits of 0.
            [[i, j], [j, i]].map(|[id, partner]| [id as u64, partner as u64, (scale + 0.0).to_bits()])
        });
        ranks.as_dyn().agree(directory.add_partners(by_id(ranks, both_ways).concat()))?;
        directory.register(ranks, ids)?;
        Ok(directory)
    }

    fn add_partners(&mut self, mut listings: Vec<[u64; 3]>) -> Result<()> {
        listings.sort_unstable();
        listings.dedup();
        Error::check_limit("the number of scaled pairs for one rank", listings.len() as f64, u32::MAX.into())?;
        self.partners.reserve_exact(listings.len());
        for (index, &[id, partner, scale]) in listings.iter().enumerate() {
            let refuse =
                |reason| Err(Error::invalid("scaled pair", format!("that of the ids {id} and {partner} {reason}")));
            let Some(entry) = self.entries.get_mut(&(id as usize)) else {
                return refuse("names an atom that no rank has");
            };
            if id == partner {
                return refuse("joins an atom to itself");
            } else if !f64::from_bits(scale).is_finite() {
                return refuse("has a scale that is not finite");
            } else if listings.get(index + 1).is_some_and(|next| next[..2] == [id, partner]) {
                return refuse("is listed with two different scales");
            }
            entry.partners = index as u32 - entry.partners.len() as u32..index as u32 + 1;
            self.partners.push((partner as usize, f64::from_bits(scale)));
        }
        Ok(())
    }

    /// Learns where the atoms are now. Each must be on exactly one rank.
    pub fn register(&mut self, ranks: &MpiCommunicator, ids: &[usize]) -> Result<()> {
        let arrived = by_id(ranks, ids.iter().zip(0..).map(|(&id, index)| [id as u64, index]));
        ranks.as_dyn().agree(self.set_hosts(&arrived))
    }

    fn set_hosts(&mut self, arrived: &[Vec<[u64; 2]>]) -> Result<()> {
        let refuse = |id: usize, reason| Err(Error::invalid("ids", format!("the atom with id {id} {reason}")));
        self.entries.values_mut().for_each(|entry| entry.host = None);
        for (rank, parcel) in arrived.iter().enumerate() {
            for &[id, index] in parcel {
                match self.entries.get_mut(&(id as usize)) {
                    None => return refuse(id as usize, "was not there when the solver was built"),
                    Some(Entry { host: Some(_), .. }) => return refuse(id as usize, "is given twice"),
                    Some(entry) => entry.host = Some([rank as u32, index as u32]),
                }
            }
        }
        self.entries
            .iter()
            .find(|(_, entry)| entry.host.is_none())
            .map_or(Ok(()), |(&id, _)| refuse(id, "is on no rank"))
    }

    /// The partners of `atoms`, each given by its id and an index of the caller's.
    pub fn partners(&self, ranks: &MpiCommunicator, atoms: impl Iterator<Item = [usize; 2]>) -> Vec<Partner> {
        let answer = |&[id, atom]: &[u64; 2]| {
            let Range { start, end } = self.entries[&(id as usize)].partners;
            self.partners[start as usize..end as usize]
                .iter()
                .map(move |&(id, scale)| [atom, id as u64, scale.to_bits()])
        };
        let questions = by_id(ranks, atoms.map(|atom| atom.map(|number| number as u64)));
        let answers =
            ranks.scatter(questions.into_iter().map(|parcel| parcel.iter().flat_map(answer).collect()).collect());
        let partner = |[atom, id, scale]: [u64; 3]| Partner {
            atom: atom as usize,
            id: id as usize,
            scale: f64::from_bits(scale),
        };
        answers.into_iter().flatten().map(partner).collect()
    }

    /// Takes a label for each of the atoms that were last registered, whose `ids` this rank has.
    pub fn set_labels(&mut self, ranks: &MpiCommunicator, ids: &[usize], labels: &[Label]) {
        let records = ids.iter().zip(labels).map(|(&id, label)| {
            let [a, b, c, d] = label.map(f64::to_bits);
            [id as u64, a, b, c, d]
        });
        let arrived = by_id(ranks, records).into_iter().flatten();
        self.labels = Some(arrived.map(|[id, bits @ ..]| (id as usize, bits.map(f64::from_bits))).collect());
    }

    /// The labels of the atoms with these `ids`, or none if there are none.
    pub fn labels(&self, ranks: &MpiCommunicator, ids: &[usize]) -> Vec<Label> {
        let Some(labels) = &self.labels else { return Vec::new() };
        let answer = |parcel: Vec<[u64; 1]>| parcel.into_iter().map(|[id]| labels[&(id as usize)]).collect();
        let questions = by_id(ranks, ids.iter().map(|&id| [id as u64]));
        let answers: Vec<Vec<Label>> = ranks.scatter(questions.into_iter().map(answer).collect());
        // Each keeper answers in the order in which it was asked.
        let mut answers: Vec<_> = answers.into_iter().map(Vec::into_iter).collect();
        ids.iter().filter_map(|id| answers[id % ranks.size()].next()).collect()
    }

    /// Asks the hosts for the atoms with these `ids`. Returns what is asked of this rank: the asker, and the index.
    pub fn order(&self, ranks: &MpiCommunicator, ids: &[usize]) -> impl Iterator<Item = [u32; 2]> {
        let mut orders = ranks.parcels();
        for (parcel, asker) in by_id(ranks, ids.iter().map(|&id| [id as u64])).iter().zip(0..) {
            for [host, index] in parcel.iter().filter_map(|&[id]| self.entries[&(id as usize)].host) {
                orders[host as usize].push([asker, index]);
            }
        }
        ranks.scatter(orders).into_iter().flatten()
    }
}

/// Sends each record to the keeper of the id that it starts with.
fn by_id<const N: usize>(ranks: &MpiCommunicator, records: impl Iterator<Item = [u64; N]>) -> Vec<Vec<[u64; N]>> {
    let mut parcels = ranks.parcels();
    records.for_each(|record| parcels[record[0] as usize % ranks.size()].push(record));
    ranks.scatter(parcels)
}
