//! Shows on a terminal that a long job is under way.

use std::io::{IsTerminal, stderr, stdin};

use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};

use crate::source::{Input, is_standard_input};

/// A job that ends sooner shows nothing.
const DELAY: Duration = Duration::from_millis(500);
const TICK: Duration = Duration::from_millis(100);

/// A line on standard error, which is cleared when this is dropped.
pub struct Progress {
    bar: ProgressBar,
    /// The thread that draws, until its channel closes.
    painter: Option<(Sender<()>, JoinHandle<()>)>,
}

impl Progress {
    pub fn start(input: &Input) -> Self {
        let bar = ProgressBar::hidden().with_style(style("")).with_message("reading");
        let is_typed = input.files().any(is_standard_input) && stdin().is_terminal();
        let painter = (stderr().is_terminal() && !is_typed).then(|| paint(bar.clone())).flatten();
        Self { bar, painter }
    }

    /// Names what the job is doing now.
    pub fn stage(&self, name: impl Into<String>) {
        self.bar.set_message(name.into());
    }

    /// Adds a bar for the part of the job that is done.
    pub fn advance_to(&self, [done, total]: [u64; 2]) {
        if self.bar.length().is_none() {
            self.bar.set_style(style(" [{wide_bar}] {percent}%, {eta} left").progress_chars("=> "));
        }
        self.bar.set_length(total);
        self.bar.set_position(done);
    }

    /// Takes the line away while `print` writes whole lines to the terminal.
    pub fn suspend<R>(&self, print: impl FnOnce() -> R) -> R {
        self.bar.suspend(print)
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if let Some((channel, thread)) = self.painter.take() {
            drop(channel);
            let _ = thread.join();
        }
        self.bar.finish_and_clear();
    }
}

fn style(ending: &str) -> ProgressStyle {
    ProgressStyle::with_template(&format!("{{spinner}} {{msg}}, {{elapsed}}{ending}")).expect("the template is valid")
}

/// If no thread can be had, the job runs without the line.
fn paint(bar: ProgressBar) -> Option<(Sender<()>, JoinHandle<()>)> {
    let (channel, closing) = mpsc::channel();
    let lasts = move |time: Duration| closing.recv_timeout(time) == Err(RecvTimeoutError::Timeout);
    let draw = move || {
        if lasts(DELAY) {
            bar.set_draw_target(ProgressDrawTarget::stderr());
            while lasts(TICK) {
                bar.tick();
            }
        }
    };
    Some((channel, thread::Builder::new().spawn(draw).ok()?))
}
