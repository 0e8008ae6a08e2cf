//! Reads a secret without using a flag, since other users can read a process's arguments.

use std::io::{self, IsTerminal, Read};

use anyhow::{Context, bail, ensure};
use zeroize::Zeroizing;

use crate::cli::variable;
use crate::domain::values::encoding;

const MAX_BYTES: u64 = 1 << 20;

/// Reads the environment variable `name`, or else standard input. At a terminal it prompts without echo.
pub fn read(what: &str, name: &str) -> anyhow::Result<Zeroizing<String>> {
    let text = match variable(name) {
        Some(text) => text,
        None if io::stdin().is_terminal() => rpassword::prompt_password(format!("The {what}: "))?.into(),
        None => {
            let mut bytes = Zeroizing::new(Vec::new());
            io::stdin().take(MAX_BYTES).read_to_end(&mut bytes)?;
            encoding::decode(&bytes)
                .with_context(|| format!("cannot read the {what} from standard input"))?
                .into()
        }
    };
    match text.trim_end_matches(['\r', '\n']) {
        "" => bail!("there is no {what}: set {name}, or pipe the {what} to standard input"),
        secret if secret.contains('\n') => bail!("the {what} has more than one line"),
        secret => Ok(secret.to_owned().into()),
    }
}

/// Like `read`, but asks twice at a terminal, since a typo in a new secret would go unnoticed.
pub fn read_new(what: &str, name: &str) -> anyhow::Result<Zeroizing<String>> {
    let secret = read(what, name)?;
    if variable(name).is_none() && io::stdin().is_terminal() {
        ensure!(read(&format!("{what} again"), name)? == secret, "the two differ");
    }
    Ok(secret)
}
