//! Sends the mails that carry password links. They are queued in the database, so a restart loses none.

use std::sync::Arc;
use std::time::Duration;

use lettre::Message;
use lettre::message::Mailbox;
use lettre::message::header::ContentType;
use lettre::transport::smtp::Error as SmtpError;

use crate::crypto::random;
use crate::domain::accounts::{Account, LinkPurpose};
use crate::domain::values::{Finding, Issuer, Severity, Text};
use crate::outbound::smtp::SmtpServer;
use crate::store::accounts::password_links::DueMail;
use crate::store::engine::leases::LeaseName;
use crate::store::{Result, Store};

const POLL_INTERVAL: Duration = Duration::from_millis(500);
const SEND_TIMEOUT: Duration = Duration::from_secs(30);
const TRY_TIMEOUT: Duration = Duration::from_secs(10);
const FIRST_RETRY: Duration = Duration::from_secs(5);
const LONGEST_RETRY: Duration = Duration::from_mins(10);

const CLEAR_PASSWORD: &str = "the SMTP password is sent without encryption";

pub struct Mailer {
    server: SmtpServer,
    from: Mailbox,
    issuer: Issuer,
}

/// The error is text for the operator.
async fn in_time<T>(limit: Duration, work: impl Future<Output = Result<T, SmtpError>>) -> Result<T, String> {
    let done =
        tokio::time::timeout(limit, work).await.map_err(|_| "the server does not answer".to_owned())?;
    done.map_err(|error| error.to_string())
}

impl Mailer {
    pub fn new(server: SmtpServer, from: Mailbox, issuer: Issuer) -> Self {
        Self { server, from, issuer }
    }

    /// Runs until it is dropped.
    pub async fn run(self, store: Arc<Store>) {
        // Only logged, since tokens must not wait for a mail server's password to be corrected.
        let report = async {
            let Finding { severity, what, advice } = self.examine().await;
            match severity {
                Severity::Fine => {}
                Severity::Warning => tracing::warn!(remedy = advice, "{what}"),
                Severity::Problem => tracing::error!(cause = what, remedy = advice, "mail cannot be sent"),
            }
        };
        let send = async {
            loop {
                if let Err(error) = self.send_due(&store).await {
                    tracing::debug!(%error, "cannot read the outbox");
                }
                tokio::time::sleep(POLL_INTERVAL).await;
            }
        };
        tokio::join!(report, send);
    }

    /// Does all that sending does, up to the recipient.
    pub async fn examine(&self) -> Finding {
        let attempt = async {
            let mut session = self.server.connect().await?;
            session.try_sender(&self.from).await.map(|()| session)
        };
        let session = match in_time(TRY_TIMEOUT, attempt).await {
            Ok(session) => session,
            Err(cause) if cause.contains("UnsupportedCertVersion") => {
                let remedy = "Give the server a certificate with its name as a subjectAltName.";
                return Finding::problem("the server's certificate is of version 1", remedy);
            }
            Err(cause) if cause.contains("certificate") => {
                return Finding::problem(
                    cause,
                    "Name the authority of its certificate in --ca-certs, and a host that the certificate is for.",
                );
            }
            Err(cause) => {
                return Finding::problem(
                    cause,
                    "Check the host, port, kind of TLS, user and password in --smtp-url, and --mail-from.",
                );
            }
        };
        let finding = match session.sent_password_in_the_clear {
            true => Finding::warning(CLEAR_PASSWORD, "Have the server offer STARTTLS, or use smtps://."),
            false => Finding::fine("the server answers, and takes the sender; no mail was sent"),
        };
        session.close().await;
        finding
    }

    async fn send(&self, message: &Message) -> Result<(), String> {
        let attempt = async {
            let mut session = self.server.connect().await?;
            if session.sent_password_in_the_clear {
                tracing::warn!("{CLEAR_PASSWORD}");
            }
            session.send(message).await.map(|()| session)
        };
        in_time(SEND_TIMEOUT, attempt).await?.close().await;
        Ok(())
    }

    async fn send_due(&self, store: &Store) -> Result<()> {
        if store.has_due_mail().await?
            && let Some(lease) = store.try_lease(LeaseName::Mail).await?
        {
            // A mail that is under way is finished, or it would be sent twice.
            while lease.is_held() && self.send_next(store).await? {}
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
            match self.send(&message).await {
                Ok(()) => tracing::info!(account = mail.account.0, "mailed a link"),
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
