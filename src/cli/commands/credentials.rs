//! `keyward credentials`.

use clap::Args;

use crate::cli::flags::storage::StorageFlags;
use crate::cli::print;
use crate::domain::accounts::Username;
use crate::domain::values::{Name, Secret};
use crate::service::OpenMode;

#[derive(Args)]
pub struct Arguments {
    /// The username of the application's owner
    owner: Username,
    /// The application's name
    application: Name,
    #[command(flatten)]
    storage: StorageFlags,
}

/// Prints each key pair's type, key and any secret on a line. The secret is last, since it may hold spaces.
pub async fn run(arguments: Arguments) -> anyhow::Result<()> {
    let manager = arguments.storage.open(OpenMode::Existing).await?;
    let pairs = manager.reveal_key_pairs(&arguments.owner, &arguments.application).await;
    manager.close().await;
    let pairs = pairs?;
    anyhow::ensure!(!pairs.is_empty(), "the application has no key pair");
    pairs.iter().try_for_each(|pair| {
        let (gap, secret) = pair.consumer_secret.as_ref().map_or(("", ""), |secret| (" ", secret.expose()));
        print(format_args!("{} {}{gap}{secret}", pair.key_type, pair.consumer_key))
    })
}
