//! Setting and confirming an API's public URL. The URL can be a token's audience, so an API that claimed
//! another API's URL could get tokens that the other API accepts.

use crate::domain::accounts::{Actor, Role};
use crate::domain::apis::{Api, BaseUrl, UrlStatus};
use crate::domain::audit::AuditObject;
use crate::domain::values::{Issuer, NormalUrl, Text};
use crate::service::shared::{Code, Result, Validator};
use crate::store::Tx;

/// A publisher confirms a URL by stating it, unless `is_confirmed` says otherwise.
pub fn edit(
    actor: &Actor,
    url: Option<Option<BaseUrl>>,
    is_confirmed: Option<bool>,
    validator: &mut Validator,
    api: &mut Api,
) {
    let is_publisher = actor.has_role(&Role::publisher());
    let is_stated_by_publisher = is_publisher && matches!(url, Some(Some(_)));
    if validator.field("public_url", url, None, &mut api.public_url) {
        api.public_url_status = UrlStatus::of(is_stated_by_publisher && is_confirmed != Some(false));
        return;
    }
    // Sending back the current confirmation state changes nothing.
    let wanted = is_confirmed.or(is_stated_by_publisher.then_some(true));
    let Some((wanted, current)) = wanted.zip(api.is_url_confirmed()) else { return };
    if wanted != current {
        if wanted && !is_publisher {
            validator.reject(
                "public_url_confirmed",
                Code::Forbidden,
                "can be set only by a publisher or an administrator",
            );
        }
        validator.set("public_url_confirmed", Some(UrlStatus::of(wanted)), &mut api.public_url_status);
    }
}

/// Checks a new or newly confirmed URL for conflicts. An administrator's confirmed URL is instead removed
/// from any other API that has the same one.
pub async fn claim(
    tx: &mut Tx<'_>,
    actor: &Actor,
    issuer: &Issuer,
    api: &Api,
    validator: &mut Validator,
) -> Result<()> {
    let Some(url) = api.public_url.as_ref().and_then(BaseUrl::for_conflict_check) else {
        return Ok(());
    };
    let is_publisher = actor.has_role(&Role::publisher());
    let takes_it = actor.is_admin() && api.public_url_status == UrlStatus::Confirmed;

    for other in tx.public_url_claims().await?.into_iter().filter(|other| other.api != api.id) {
        let Some(other_url) = other.url.for_conflict_check() else { continue };
        // Only a publisher may nest one URL under another.
        let conflicts = other_url == url || (!is_publisher && other_url.overlaps(&url));
        if takes_it && other_url == url {
            if let Some(mut loser) = tx.api(other.api).await? {
                loser.public_url = None;
                loser.public_url_status = UrlStatus::Unconfirmed;
                tx.save_apis(&mut [&mut loser]).await?;
                tx.audit(AuditObject::api(&loser).updated(&["public_url"]));
            }
        } else if conflicts && other.is_exclusive() {
            validator.reject("public_url", Code::Taken, "is another API's, or lies under or above one");
            return Ok(());
        }
    }

    let is_keywards = NormalUrl::for_conflict_check(issuer.as_str()).is_some_and(|own| own.overlaps(&url))
        && NormalUrl::for_conflict_check(&issuer.url(api.context.as_str())).as_ref() != Some(&url);
    if is_keywards && !is_publisher {
        validator.reject(
            "public_url",
            Code::Forbidden,
            "cannot lie under or above the issuer, unless you are a publisher",
        );
    }
    Ok(())
}
