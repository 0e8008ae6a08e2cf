//! HTTP Basic authentication, for interfaces whose clients send a username and a password with every call.

use super::sessions::SessionService;
use crate::crypto::vault::DigestKind;
use crate::domain::accounts::{Account, Actor, PasswordAttempt, Username};
use crate::domain::audit::Channel;
use crate::domain::values::{ClientAddress, Secret};
use crate::service::shared::{Code, Error, Result};

impl SessionService {
    /// Throttled like a sign-in, and accepts no PIN. A correct password is hashed once, and then cached as a
    /// keyed digest. The digest covers the stored hash, so a password change invalidates it.
    pub async fn authenticate_by_password(
        &self,
        username: &Username,
        attempt: PasswordAttempt,
        address: ClientAddress,
        channel: Channel,
    ) -> Result<Actor> {
        let attempts = self.guard.attempt_counters(username, address);
        self.guard.check_allowance(attempts).await?;
        let account =
            self.store.view().await?.account_named(username).await?.filter(|account| !account.disabled);
        let Account { id, password, .. } = account.clone().unwrap_or_default();
        let hash = password.as_ref().map_or("", |hash| hash.0.as_str());
        let digest = self.store.vault().digest(DigestKind::KnownPassword, [hash, attempt.expose()]);
        let matches_known = || {
            self.known_passwords
                .get(&id)
                .filter(|(of, _)| of == hash)
                .map(|(_, known)| known.matches(&digest))
        };
        let store = self.store.clone();
        let stored = password.clone();
        let check =
            move || Result::Ok(store.vault().verify_password(&attempt, stored.as_ref())?.then_some(()));

        // A cached check is instant, so apply the throttle here too, or a burst could guess without limit.
        let is_right = match matches_known() {
            Some(true) => self.guard.check_allowance(attempts).await.map(|()| true)?,
            Some(false) => {
                self.guard.count_wrong(attempts).await?;
                // Hash anyway, so that the response time does not reveal whose password is cached.
                self.guard.hash_permit().await?.hash(check).await??.is_some()
            }
            None => {
                let permit = self.guard.throttled_hash_permit(attempts).await?;
                // Check the cache again, so that only the first call in a burst has to hash.
                let is_right =
                    matches_known() == Some(true) || permit.verify(attempts, check).await?.is_some();
                if is_right {
                    self.known_passwords.insert(id, (hash.to_owned(), digest));
                }
                is_right
            }
        };
        let actor = account
            .filter(|_| is_right)
            .and_then(|account| Actor::new(account, None, None, channel, self.store.now()));
        actor.ok_or_else(|| Error::new(Code::WrongCredentials, "the username or password is wrong"))
    }
}
