//! The `pme` command.

fn main() -> std::process::ExitCode {
    pme_cli::run(std::env::args_os()).into()
}
