//! `keyward accounts`.

use anyhow::anyhow;
use clap::{Args, Subcommand};

use crate::cli::flags::secret_input;
use crate::cli::flags::storage::StorageFlags;
use crate::cli::print;
use crate::domain::accounts::{Password, Role, Username};
use crate::service::OpenMode;

const PASSWORD_HELP: &str =
    "The password comes from KEYWARD_PASSWORD, or else from standard input or a prompt.";

#[derive(Args)]
pub struct Arguments {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    storage: StorageFlags,
}

#[derive(Subcommand)]
enum Action {
    /// Make an account with a password
    #[command(after_help = PASSWORD_HELP)]
    Create {
        /// Often a mail address
        username: Username,
        /// Make it an administrator
        #[arg(long)]
        admin: bool,
        /// A role to give it. Repeat it for several
        #[arg(long, value_name = "ROLE")]
        role: Vec<Role>,
    },
    /// Set an account's password, and end its PIN and sessions
    #[command(after_help = PASSWORD_HELP)]
    ResetPassword { username: Username },
}

pub async fn run(Arguments { action, storage }: Arguments) -> anyhow::Result<()> {
    let password = secret_input::read_new("password", "KEYWARD_PASSWORD")?;
    let password: Password = password.parse().map_err(|reason| anyhow!("the password {reason}"))?;
    let operator = storage
        .open(if matches!(action, Action::Create { .. }) { OpenMode::Create } else { OpenMode::Existing })
        .await?;
    let (done, account) = match action {
        Action::Create { username, admin, role } => {
            let roles = role.into_iter().chain(admin.then(Role::admin)).collect();
            ("Made", operator.create_account(username, roles, &password).await)
        }
        Action::ResetPassword { username } => {
            ("Set the password of", operator.reset_password(username, &password).await)
        }
    };
    operator.close().await;
    let account = account?;
    let caveat = if account.disabled {
        " It is disabled, and cannot sign in until an administrator enables it."
    } else {
        ""
    };
    print(format_args!("{done} the account {}, whose id is {}.{caveat}", account.username, account.id))
}
