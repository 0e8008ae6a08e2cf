//! `keyward backup` and `keyward restore`.

use std::path::PathBuf;

use clap::Args;

use crate::cli::flags::storage::StorageFlags;
use crate::cli::print;
use crate::domain::values::{Clock, SystemClock};

#[derive(Args)]
pub struct Arguments {
    /// The backup
    file: PathBuf,
    #[command(flatten)]
    storage: StorageFlags,
}

pub async fn back_up(Arguments { file, storage }: Arguments) -> anyhow::Result<()> {
    let place = match storage.storage()?.back_up(&file).await? {
        Some(place) => format!("It is in {place}"),
        None => "It was not found here".to_owned(),
    };
    print(format_args!(
        "Wrote {}.\n\n\
         The master key is not in the backup, which is useless without it.\n{place}. Keep a copy apart from the backups.\n\
         A restore brings back whatever is revoked, blocked or deleted from now on.",
        file.display()
    ))
}

pub async fn restore(Arguments { file, storage }: Arguments) -> anyhow::Result<()> {
    let restored = storage.storage()?.restore(&file, SystemClock.now()).await?;
    print(format_args!(
        "Restored {}. It needs the master key that is in {}, so the server must be given that one.",
        file.display(),
        restored.key
    ))?;
    if let Some(replaced) = restored.replaced {
        print(format_args!("The database that was there is kept as {}.", replaced.display()))?;
    }
    print(
        "\nWhatever was revoked, blocked or deleted since the backup is back: tokens, secrets, keys, passwords\n\
         and accounts. Withdraw those again. Whatever was made since is gone.",
    )
}
