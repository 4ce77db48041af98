//! Files that are written whole or not at all.

use std::fs::File;
use std::io::{self, BufWriter, Seek, Write};
use std::path::{Path, PathBuf};

use same_file::Handle;

use crate::failure::{Failure, Result};
use crate::source::is_standard_input;

/// Collects the output in a file without a name, so a job that fails or is killed leaves nothing behind.
pub struct Output {
    file: BufWriter<File>,
    /// What [`Self::finish`] replaces. A pipe or a device has none, and is written as the job goes.
    destination: Option<PathBuf>,
}

impl Output {
    /// Fails if `path` is one of the `inputs`, under any name.
    pub fn create<'a>(path: &Path, inputs: impl IntoIterator<Item = &'a Path>) -> Result<Self> {
        let is_this = |input: &Path| match is_standard_input(input) {
            true => Handle::stdin().is_ok_and(|stdin| Handle::from_path(path).is_ok_and(|file| file == stdin)),
            false => input.is_file() && same_file::is_same_file(input, path).unwrap_or(false),
        };
        if path.is_file() && inputs.into_iter().any(is_this) {
            return Err(failure(path, "it is an input of this job"));
        }
        // Writing through a symbolic link keeps the link.
        let is_stream = path.exists() && !path.is_file();
        let destination = (!is_stream).then(|| path.canonicalize().unwrap_or_else(|_| path.to_owned()));
        let file = match &destination {
            Some(destination) => tempfile::tempfile_in(folder_of(destination)),
            None => File::options().write(true).open(path),
        };
        Ok(Self { file: BufWriter::new(file.map_err(|error| failure(path, error))?), destination })
    }

    pub fn writer(&mut self) -> &mut impl Write {
        &mut self.file
    }

    pub fn finish(self) -> Result<()> {
        let file = self.file.into_inner().map_err(io::IntoInnerError::into_error)?;
        self.destination.map_or(Ok(()), |path| replace(&path, file).map_err(|error| failure(&path, error)))
    }
}

/// The new file gets the permissions of the one that it replaces, or those of any new file.
fn replace(path: &Path, mut content: File) -> io::Result<()> {
    let mut draft = tempfile::Builder::new().prefix(".pme-").make_in(folder_of(path), |path| File::create_new(path))?;
    if let Ok(existing) = path.metadata() {
        draft.as_file().set_permissions(existing.permissions())?;
    }
    content.rewind()?;
    io::copy(&mut content, draft.as_file_mut())?;
    draft.as_file().sync_all()?;
    draft.persist(path).map(drop).map_err(|failure| failure.error)
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

fn failure(path: &Path, cause: impl std::fmt::Display) -> Failure {
    Failure::Input(format!("cannot write {}: {cause}", path.display()))
}

/// The extension of `path` in lower case.
pub fn extension(path: &Path) -> String {
    path.extension().map(|extension| extension.to_string_lossy().to_ascii_lowercase()).unwrap_or_default()
}
