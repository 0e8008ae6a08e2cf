//! What `keyward serve --demo` prints: a shell script, so that any part of it can be pasted.

use std::borrow::Cow;

use crate::cli::print;
use crate::domain::values::{Issuer, Secret};
use crate::service::Operator;
use crate::service::applications::credentials::RevealError;

pub async fn print_commands(operator: &Operator, issuer: &Issuer) -> anyhow::Result<()> {
    let username = "demo".parse()?;
    let password = operator.demo_password();
    let password = match operator.has_password(&username, &password).await? {
        true => password.expose(),
        false => "(it has been changed)",
    };
    print(format_args!(
        "\n# Keyward is running. Sign in to its portal at {issuer}/portal\n#   Username: {username}\n#   Password: {password}"
    ))?;

    let pair = match operator.reveal_key_pairs(&username, &"DefaultApplication".parse()?).await {
        Err(RevealError::Unavailable(error)) => return Err(error.into()),
        found => found
            .unwrap_or_default()
            .into_iter()
            .find_map(|pair| Some((pair.consumer_key, pair.consumer_secret?))),
    };
    let Some((key, secret)) = pair else {
        tracing::warn!("the demo's application or its keys have been removed, so there is nothing to try");
        return Ok(());
    };
    let secret = secret.expose();
    let user = format!("{key}:{secret}");
    let urls = ["/token", "/hello/2.0/open/Kalle", "/revoke"].map(|path| issuer.url(path));
    let [user, token, hello, revoke] = [&user, &urls[0], &urls[1], &urls[2]].map(|word| quote(word));
    print(format_args!(
        r#"
# Or try it in another terminal, or at {issuer}/docs
#   Consumer key:    {key}
#   Consumer secret: {secret}

# Get a token
TOKEN=$(curl -sS -u {user} -d grant_type=client_credentials {token} | sed -E 's/.*"access_token":"([^"]+)".*/\1/')

# Call Hello
curl -sS -w '\n' -H "Authorization: Bearer $TOKEN" {hello}

# Revoke the token
curl -sS -w '%{{http_code}}\n' -u {user} -d "token=$TOKEN" {revoke}
"#
    ))
}

fn quote(word: &str) -> Cow<'_, str> {
    if word.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.:/".contains(&byte)) {
        word.into()
    } else {
        format!("'{}'", word.replace('\'', r"'\''")).into()
    }
}
