//! The reader of PSF files with their PDB coordinates, on any bytes.
#![no_main]

#[path = "../../crates/pme-io/tests/common/mod.rs"]
mod common;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| common::check_frames(bytes, pme_io::Format::Psf));
