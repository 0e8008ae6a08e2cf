//! `keyward master-key`.

use clap::Subcommand;

use crate::cli::flags::storage::StorageFlags;
use crate::cli::print;
use crate::crypto::master_key::MasterKey;
use crate::domain::values::{Clock, SystemClock};
use crate::service::{MasterKeyLocation, MasterKeyRotation};

#[derive(Subcommand)]
pub enum Action {
    /// Print a new master key, for KEYWARD_MASTER_KEY
    Generate,
    /// Replace the master key, with the one in KEYWARD_NEW_MASTER_KEY if that is set. No credential changes
    Rotate(StorageFlags),
}

pub async fn run(action: Action) -> anyhow::Result<()> {
    let Action::Rotate(storage) = action else { return print(MasterKey::generate()?.expose().as_str()) };
    let next_step = match storage.storage()?.rotate_master_key(SystemClock.now()).await? {
        MasterKeyRotation::AlreadyDone => {
            return print("The database has the key in KEYWARD_NEW_MASTER_KEY already.");
        }
        MasterKeyRotation::Done(MasterKeyLocation::File(path)) => {
            format!(
                "The new one is in {0}: back it up. The old one is kept as {0}.old-<time>.",
                path.display()
            )
        }
        MasterKeyRotation::Done(_) => {
            "Set KEYWARD_MASTER_KEY to the new one wherever Keyward runs.".to_owned()
        }
    };
    print(format_args!(
        "Rotated the master key. Every credential works as before, and running servers go on.\n{next_step}\n\
         Earlier backups still need the old key."
    ))
}
