//! Sends the mails that carry password links. They are queued in the database, so a restart loses none.

use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use lettre::message::Mailbox;
use lettre::message::header::ContentType;
use lettre::{AsyncSmtpTransport, AsyncTransport, Message, Tokio1Executor};
use secrecy::{ExposeSecret, SecretString};

use crate::crypto::random;
use crate::domain::accounts::{Account, LinkPurpose};
use crate::domain::values::{Invalid, Issuer, Text, ensure};
use crate::store::accounts::password_links::DueMail;
use crate::store::engine::leases::LeaseName;
use crate::store::{Result, Store};

const POLL_INTERVAL: Duration = Duration::from_millis(500);
const SEND_TIMEOUT: Duration = Duration::from_secs(30);
const TRY_TIMEOUT: Duration = Duration::from_secs(10);
const FIRST_RETRY: Duration = Duration::from_secs(5);
const LONGEST_RETRY: Duration = Duration::from_mins(10);

type Transport = AsyncSmtpTransport<Tokio1Executor>;

/// An SMTP server's URL, kept secret because it may hold a password.
#[derive(Clone, Debug)]
pub struct SmtpUrl(SecretString);

impl FromStr for SmtpUrl {
    type Err = Invalid;

    fn from_str(raw: &str) -> Result<Self, Invalid> {
        const EXPECTED: &str =
            "must be smtps://user:password@host, smtp://host:587?tls=required or smtp://host:25";
        let url = url::Url::parse(raw.trim()).map_err(|_| Invalid::new(EXPECTED))?;
        // lettre ignores an option that it does not know, and would send in the clear.
        let is_known = matches!(
            (url.scheme(), url.query()),
            ("smtps", None) | ("smtp", None | Some("tls=required" | "tls=opportunistic"))
        );
        ensure(is_known && url.has_host(), EXPECTED)?;
        Ok(Self(url.as_str().into()))
    }
}

pub struct Mailer {
    transport: Transport,
    from: Mailbox,
    issuer: Issuer,
}

impl Mailer {
    pub fn new(url: &SmtpUrl, from: Mailbox, issuer: Issuer) -> Result<Self, lettre::transport::smtp::Error> {
        Ok(Self { transport: Transport::from_url(url.0.expose_secret())?.build(), from, issuer })
    }

    /// Runs until it is dropped.
    pub async fn run(self, store: Arc<Store>) {
        loop {
            if let Err(error) = self.send_due(&store).await {
                tracing::debug!(%error, "cannot read the outbox");
            }
            tokio::time::sleep(POLL_INTERVAL).await;
        }
    }

    /// Connects and signs in, but sends nothing.
    pub async fn try_server(&self) -> Result<(), String> {
        match tokio::time::timeout(TRY_TIMEOUT, self.transport.test_connection()).await {
            Ok(Ok(true)) => Ok(()),
            Ok(Err(error)) => Err(error.to_string()),
            _ => Err("the server does not answer".to_owned()),
        }
    }

    async fn send_due(&self, store: &Store) -> Result<()> {
        if store.has_due_mail().await?
            && let Some(_lease) = store.try_lease(LeaseName::Mail).await?
        {
            while self.send_next(store).await? {}
        }
        Ok(())
    }

    /// False if no mail is due.
    async fn send_next(&self, store: &Store) -> Result<bool> {
        let Some((mail, attempts)) = store.claim_mail(store.now() + 2 * SEND_TIMEOUT).await? else {
            return Ok(false);
        };
        let account = store.view().await?.account(mail.account).await?;
        let mut retry_at = None;
        if let Some(message) = account.and_then(|account| self.compose(&account, &mail)) {
            let sent = tokio::time::timeout(SEND_TIMEOUT, self.transport.send(message)).await;
            match sent
                .map_err(|error| error.to_string())
                .and_then(|sent| sent.map_err(|error| error.to_string()))
            {
                Ok(_) => tracing::info!(account = mail.account.0, "mailed a link"),
                // Retry even a refusal, since the cause is usually a setting that someone is about to fix.
                Err(error) => {
                    let wait = FIRST_RETRY.saturating_mul(2_u32.saturating_pow(attempts)).min(LONGEST_RETRY);
                    tracing::warn!(
                        account = mail.account.0,
                        error,
                        retry_in = wait.as_secs(),
                        "cannot mail a link"
                    );
                    retry_at = Some(store.now() + wait);
                }
            }
        }
        store.settle_mail(mail.id, retry_at).await.map(|()| true)
    }

    fn compose(&self, account: &Account, mail: &DueMail) -> Option<Message> {
        let (subject, reason, otherwise) = match mail.purpose {
            LinkPurpose::Invitation => ("Your new account", "An account has been made for you", ""),
            LinkPurpose::Reset => ("Choose a new password", "An administrator has reset your password", ""),
            LinkPurpose::Forgotten => (
                "Choose a new password",
                "Someone asked for a new password for your account",
                "\nIf that was not you, ignore this mail. Your password stays as it is.\n",
            ),
        };
        let issuer = &self.issuer;
        let username = &account.username;
        let url = mail.token.url(&self.issuer);
        let end = mail.expires_at.whole_second();
        let body = format!(
            "{reason} at {issuer}.\n\nYour username: {username}\n\nChoose your password here:\n\n{url}\n\nThe link works once, until {end}.\n{otherwise}"
        );
        let id = format!("<{}@{}>", random::alphanumeric(24).ok()?, self.from.email.domain());
        let to = Mailbox::new(None, account.mail_address()?.as_str().parse().ok()?);
        Message::builder()
            .message_id(Some(id))
            .from(self.from.clone())
            .to(to)
            .subject(subject)
            .header(ContentType::TEXT_PLAIN)
            .body(body)
            .ok()
    }
}
