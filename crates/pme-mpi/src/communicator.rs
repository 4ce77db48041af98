//! The collective calls and messages of the solver, over MPI.

use std::cell::Cell;

use bytemuck::Pod;
use mpi::collective::SystemOperation;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator as _, CommunicatorCollectives, Destination, Root, Source};
use pme_core::communicator::Communicator;
use pme_core::{Error, ErrorKind};

/// MPI counts in 32 bits, so a longer buffer goes in several messages.
const MAX_MESSAGE: usize = 1 << 30;

/// What one rank has sent since its solver was built.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Traffic {
    /// Messages to single ranks.
    pub messages: u64,
    /// The bytes in those.
    pub bytes: u64,
    /// Calls of all ranks together, each with a few numbers.
    pub collectives: u64,
}

pub(crate) struct MpiCommunicator {
    /// Taken only on drop.
    communicator: Option<SimpleCommunicator>,
    rank: usize,
    size: usize,
    pub traffic: Cell<Traffic>,
}

impl MpiCommunicator {
    pub fn new(host: &impl mpi::traits::Communicator) -> Self {
        let (rank, size) = (host.rank() as usize, host.size() as usize);
        Self { communicator: Some(host.duplicate()), rank, size, traffic: Cell::default() }
    }

    pub fn as_dyn(&self) -> &dyn Communicator {
        self
    }

    /// An empty parcel for each rank.
    pub fn parcels<X>(&self) -> Vec<Vec<X>> {
        (0..self.size).map(|_| Vec::new()).collect()
    }

    /// Sends a parcel to each rank, and returns those from each, whose lengths need not be known.
    pub fn scatter<X: Pod>(&self, mut parcels: Vec<Vec<X>>) -> Vec<Vec<X>> {
        let own = std::mem::take(&mut parcels[self.rank]);
        let (sent, mut expected): (Vec<u64>, _) =
            (parcels.iter().map(|parcel| parcel.len() as u64).collect(), vec![0u64; self.size]);
        self.collective().all_to_all_into(&sent[..], &mut expected[..]);
        let mut received: Vec<Vec<X>> = expected.iter().map(|&len| vec![X::zeroed(); len as usize]).collect();
        self.as_dyn().trade_vectors(&parcels, &mut received);
        received[self.rank] = own;
        received
    }

    fn communicator(&self) -> &SimpleCommunicator {
        self.communicator.as_ref().expect("the communicator lives as long as its owner")
    }

    fn collective(&self) -> &SimpleCommunicator {
        self.traffic.update(|traffic| Traffic { collectives: traffic.collectives + 1, ..traffic });
        self.communicator()
    }
}

impl Communicator for MpiCommunicator {
    fn rank(&self) -> usize {
        self.rank
    }

    fn size(&self) -> usize {
        self.size
    }

    /// MPI requires an all-reduce to give all ranks identical results.
    fn sum(&self, values: &mut [f64]) {
        let own = values.to_vec();
        self.collective().all_reduce_into(&own[..], values, SystemOperation::sum());
    }

    fn max(&self, values: &mut [f64]) {
        let own = values.to_vec();
        self.collective().all_reduce_into(&own[..], values, SystemOperation::max());
    }

    fn first_error(&self, own: Option<Error>) -> Option<Error> {
        let [from_end] = self.as_dyn().greatest([own.as_ref().map_or(0, |_| self.size - self.rank) as f64]);
        let rank = (from_end > 0.0).then(|| self.size - from_end as usize)?;
        let kind = own.as_ref().map_or(0, |error| error.kind() as u64);
        let mut cause = match own {
            Some(Error::OnRank { cause, .. }) => cause.into_bytes(),
            other => other.map(|error| error.to_string()).unwrap_or_default().into_bytes(),
        };
        let mut header = [kind, cause.len() as u64];
        self.collective().process_at_rank(rank as i32).broadcast_into(&mut header[..]);
        cause.resize(header[1] as usize, 0);
        self.collective().process_at_rank(rank as i32).broadcast_into(&mut cause[..]);
        Some(Error::on_rank(rank, String::from_utf8_lossy(&cause).into_owned(), ErrorKind::ALL[header[0] as usize]))
    }

    fn exchange(&self, sends: Vec<&[u8]>, receives: Vec<&mut [u8]>) {
        let (peer, mut traffic) = (|rank: usize| self.communicator().process_at_rank(rank as i32), self.traffic.get());
        mpi::request::scope(|scope| {
            let mut requests = Vec::new();
            for (rank, buffer) in receives.into_iter().enumerate().filter(|&(rank, _)| rank != self.rank) {
                requests
                    .extend(buffer.chunks_mut(MAX_MESSAGE).map(|part| peer(rank).immediate_receive_into(scope, part)));
            }
            for (rank, buffer) in sends.into_iter().enumerate().filter(|&(rank, _)| rank != self.rank) {
                requests.extend(buffer.chunks(MAX_MESSAGE).map(|part| peer(rank).immediate_send(scope, part)));
                traffic.messages += buffer.len().div_ceil(MAX_MESSAGE) as u64;
                traffic.bytes += buffer.len() as u64;
            }
            requests.into_iter().for_each(|request| request.wait_without_status());
        });
        self.traffic.set(traffic);
    }
}

impl Drop for MpiCommunicator {
    fn drop(&mut self) {
        // Hosts free their objects after MPI has ended, when freeing a communicator would abort.
        if mpi::environment::is_finalized() {
            std::mem::forget(self.communicator.take());
        }
    }
}
