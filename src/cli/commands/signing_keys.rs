//! `keyward signing-keys`.

use clap::{Args, Subcommand};

use crate::cli::flags::settings::SigningFlags;
use crate::cli::flags::storage::StorageFlags;
use crate::cli::print;
use crate::domain::audit::{Author, Channel};
use crate::domain::tokens::Kid;
use crate::service::{Activation, KeyStatus, OpenMode, Operator};

#[derive(Args)]
pub struct Arguments {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    storage: StorageFlags,
}

#[derive(Subcommand)]
enum Action {
    /// Show every key and its state, oldest first
    List,
    /// Publish a new key, which takes over the signing after a wait
    Rotate {
        /// Sign with it at once. Validators that have cached the JWKS may refuse new tokens for a while
        #[arg(long)]
        now: bool,
        #[command(flatten)]
        signing: SigningFlags,
    },
    /// Unpublish a key, and revoke every token that it signed
    Retire {
        /// The key's id, as `list` shows it
        #[arg(allow_hyphen_values = true)]
        kid: Kid,
    },
}

pub async fn run(arguments: Arguments) -> anyhow::Result<()> {
    let operator = arguments.storage.open(OpenMode::Existing).await?;
    let result = act(&operator, arguments.action).await;
    operator.close().await;
    result
}

async fn act(operator: &Operator, action: Action) -> anyhow::Result<()> {
    let author = Author::operator(Channel::CommandLine);
    match action {
        Action::List => return list(operator),
        Action::Rotate { now, signing } => {
            let start = if now { Activation::Now } else { Activation::After(signing.key_publish_delay) };
            let key = operator.rotate_signing_key(author, signing.signing_algorithm, start).await?;
            let when =
                key.signs_from.map_or_else(|| "now".to_owned(), |at| format!("from {}", at.whole_second()));
            print(format_args!("Published the {} key {}, which signs {when}.", key.algorithm, key.kid))?;
        }
        Action::Retire { kid } => {
            let successor = operator.retire_signing_key(author, &kid).await?;
            print(format_args!("Retired the key {kid}. Its tokens are revoked."))?;
            if let Some(key) = successor {
                print(format_args!("The {} key {} signs now.", key.algorithm, key.kid))?;
            }
        }
    }
    operator.let_servers_catch_up().await;
    Ok(())
}

fn list(operator: &Operator) -> anyhow::Result<()> {
    print(format_args!("{:43}  {:9}  {:10}  {:20}  SIGNS FROM", "KID", "ALGORITHM", "STATE", "CREATED"))?;
    operator.signing_keys().iter().try_for_each(|KeyStatus { key, state }| {
        let created = key.created_at.whole_second();
        let starts = key.starts_at().whole_second();
        print(format_args!("{:43}  {:9}  {state:10}  {created}  {starts}", key.kid, key.algorithm))
    })
}
