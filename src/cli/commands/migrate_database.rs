//! `keyward migrate-database`.

use clap::Args;
use indicatif::{ProgressBar, ProgressStyle};

use crate::cli::flags::config::WithoutEcho;
use crate::cli::flags::storage::StorageFlags;
use crate::cli::print;
use crate::domain::values::{Clock, SystemClock};
use crate::service::{DatabaseUrl, Progress};

#[derive(Args)]
pub struct Arguments {
    /// An empty PostgreSQL database: postgres://user:password@host/database
    #[arg(long, value_name = "URL", value_parser = WithoutEcho::<DatabaseUrl>::named("the URL to move to"))]
    to: DatabaseUrl,
    #[command(flatten)]
    storage: StorageFlags,
}

pub async fn run(Arguments { to, storage }: Arguments) -> anyhow::Result<()> {
    let bar = ProgressBar::no_length().with_style(
        ProgressStyle::with_template("[{wide_bar}] {human_pos} of {human_len} rows, {eta} left")?
            .progress_chars("=> "),
    );
    let show = |Progress { rows_done, rows }| {
        bar.set_length(rows);
        bar.set_position(rows_done);
    };
    let moved = storage.storage()?.move_to(&to, SystemClock.now(), show).await;
    bar.finish_and_clear();
    print(format_args!(
        "Copied {} rows to PostgreSQL. Every token, secret and key works there.\n\n\
         Start Keyward with that --database-url, the same issuer, and the same master key in KEYWARD_MASTER_KEY.\n\
         The SQLite file stays. Do not serve it again: it will not hear of later revocations.",
        moved?
    ))
}
