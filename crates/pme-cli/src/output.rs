//! Files that are written whole or not at all.

use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use crate::{Failure, Result};

/// Collects the output beside its destination, which it replaces only in [`Self::finish`].
pub struct Output {
    path: PathBuf,
    sink: BufWriter<Sink>,
}

enum Sink {
    Draft(NamedTempFile),
    /// A pipe or a device, which cannot be replaced.
    Stream(std::fs::File),
}

impl Output {
    /// Fails if `path` is one of the `inputs`, under any name.
    pub fn create<'a>(path: &Path, inputs: impl IntoIterator<Item = &'a Path>) -> Result<Self> {
        let failure =
            |cause: &dyn std::fmt::Display| Failure::Input(format!("cannot write {}: {cause}", path.display()));
        let existing = path.metadata().ok();
        let is_this = |input: &Path| match input.to_str() {
            Some("-") => same_file::Handle::stdin()
                .is_ok_and(|stdin| same_file::Handle::from_path(path).is_ok_and(|file| file == stdin)),
            _ => input.is_file() && same_file::is_same_file(input, path).unwrap_or(false),
        };
        if path.is_file() && inputs.into_iter().any(is_this) {
            return Err(failure(&"it is an input of this job"));
        }
        // Writing through a symbolic link keeps the link.
        let path = path.canonicalize().unwrap_or_else(|_| path.to_owned());
        let sink = match existing {
            Some(metadata) if !metadata.is_file() => {
                std::fs::OpenOptions::new().write(true).open(&path).map(Sink::Stream)
            }
            _ => draft(&path, existing.map(|metadata| metadata.permissions())).map(Sink::Draft),
        };
        Ok(Self { sink: BufWriter::new(sink.map_err(|error| failure(&error))?), path })
    }

    pub fn writer(&mut self) -> &mut impl Write {
        &mut self.sink
    }

    pub fn finish(self) -> Result<()> {
        if let Sink::Draft(draft) = self.sink.into_inner().map_err(io::IntoInnerError::into_error)? {
            draft.as_file().sync_all()?;
            draft.persist(&self.path).map_err(|failure| failure.error)?;
        }
        Ok(())
    }
}

/// The draft gets the permissions of the file that it replaces, or those of any new file.
fn draft(path: &Path, permissions: Option<std::fs::Permissions>) -> io::Result<NamedTempFile> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let draft = tempfile::Builder::new().prefix(".pme-").make_in(folder, |path| std::fs::File::create_new(path))?;
    permissions.map_or(Ok(()), |permissions| draft.as_file().set_permissions(permissions))?;
    Ok(draft)
}

impl Write for Sink {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self {
            Self::Draft(draft) => draft.write(bytes),
            Self::Stream(file) => file.write(bytes),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// The extension of `path` in lower case.
pub fn extension(path: &Path) -> String {
    path.extension().map(|extension| extension.to_string_lossy().to_ascii_lowercase()).unwrap_or_default()
}
