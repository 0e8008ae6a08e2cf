//! A username and a password with every call, as the Trafiklab Key API sends them.

use super::sessions::SessionService;
use crate::crypto::vault::Subject;
use crate::domain::accounts::{Account, Actor, PasswordAttempt, Username};
use crate::domain::audit::Channel;
use crate::domain::values::{ClientAddress, Secret};
use crate::service::shared::{Code, Error, Result};

impl SessionService {
    /// It is throttled as a sign-in is, and a PIN will not do. A right password is hashed once, and then
    /// known by a keyed digest that holds the stored hash too, and so ends with it.
    pub async fn authenticate_by_password(
        &self,
        username: &Username,
        attempt: PasswordAttempt,
        address: ClientAddress,
        channel: Channel,
    ) -> Result<Actor> {
        let origin = self.guard.origin(username, address);
        self.guard.check_allowance(origin).await?;
        let account =
            self.store.view().await?.account_named(username).await?.filter(|account| !account.disabled);
        let Account { id, password, .. } = account.clone().unwrap_or_default();
        let hash = password.as_ref().map_or("", |hash| hash.0.as_str());
        let digest = self.store.vault().digest(Subject::KnownPassword, [hash, attempt.expose()]);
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

        // A digest answers at once, so its verdict is throttled at once, or a burst could try any number.
        let is_right = match matches_known() {
            Some(true) => self.guard.check_allowance(origin).await.map(|()| true)?,
            Some(false) => {
                self.guard.count_wrong(origin).await?;
                // For the time that it takes, which must not tell whose password is known.
                self.guard.turn().await?.hash(check).await??.is_some()
            }
            None => {
                let turn = self.guard.turn_for(origin).await?;
                // Of a burst of first calls, one hashes and the rest find that it has.
                let is_right = matches_known() == Some(true) || turn.verify(origin, check).await?.is_some();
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
