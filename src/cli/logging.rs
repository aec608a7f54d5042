//! The log: one line for each event, on stderr.

use std::io::Write;
use std::sync::Arc;

use env_logger::Target;
use log::{Level, LevelFilter};

use super::log_queue::LogQueue;

/// A server logs at `info` and a command at `warn`, unless `POSTERN_LOG` or `RUST_LOG` names a level.
pub fn start(is_server: bool) -> Option<Arc<LogQueue>> {
    let named = ["POSTERN_LOG", "RUST_LOG"]
        .into_iter()
        .find_map(|name| std::env::var(name).ok()?.rsplit('=').next()?.parse().ok());
    let level = named.unwrap_or(if is_server { LevelFilter::Info } else { LevelFilter::Warn });
    let (is_journal, queue) = (is_journal(), is_server.then(LogQueue::start).and_then(Result::ok));
    let own = queue.clone();
    env_logger::Builder::new()
        // Libraries stay quiet at any level, since their debug output has whole requests in it.
        .filter_module(env!("CARGO_CRATE_NAME"), level)
        .format(move |out, record| {
            let line = crate::model::on_one_line(&record.args().to_string());
            let line = if is_journal {
                format!("<{}>{line}\n", priority(record.level()))
            } else {
                format!("{} {:5} {line}\n", out.timestamp_seconds(), record.level())
            };
            match &own {
                Some(queue) => queue.push(&line),
                None => out.write_all(line.as_bytes())?,
            }
            Ok(())
        })
        .target(if queue.is_some() { Target::Pipe(Box::new(std::io::sink())) } else { Target::Stderr })
        .init();
    queue
}

/// The journal adds the time itself, and reads a priority from the start of each line.
fn is_journal() -> bool {
    let stderr = rustix::fs::fstat(std::io::stderr()).map(|file| format!("{}:{}", file.st_dev, file.st_ino));
    stderr.is_ok_and(|stderr| std::env::var("JOURNAL_STREAM") == Ok(stderr))
}

fn priority(level: Level) -> u8 {
    match level {
        Level::Error => 3,
        Level::Warn => 4,
        Level::Info => 6,
        Level::Debug | Level::Trace => 7,
    }
}
