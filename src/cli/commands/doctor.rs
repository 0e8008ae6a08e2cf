//! `keyward doctor`: tries whatever `serve` would need with the same settings, and changes nothing.

use std::time::{Duration, SystemTime};

use super::apply;
use crate::cli::flags::settings::Settings;
use crate::cli::print;
use crate::domain::apis::{Api, OpenApiFile, PublicUrlClaim, UrlStatus};
use crate::domain::values::{Finding, Issuer, NormalUrl, Severity, Text};
use crate::formats::openapi;

const RENEW_WITHIN_DAYS: u64 = 14;

pub async fn run(settings: &Settings) -> anyhow::Result<()> {
    let has_tls = !matches!(settings.tls(), Ok(None));
    let issuer = settings.issuer.clone().unwrap_or_else(|| Issuer::for_listener(settings.listen, has_tls));
    let mut imports = Vec::new();
    let (database, master_key, public_urls) = match settings.storage.storage() {
        Ok(storage) => {
            let found = storage.examine(&mut |api, file| imports.extend(check_import(api, file))).await;
            (found.database, found.master_key, found.public_urls)
        }
        // The settings' line reports that.
        Err(_) if settings.storage.trust.authorities().is_err() => Default::default(),
        Err(error) => (
            Vec::new(),
            vec![problem(&error, "Set the variable to the key alone, or unset it to use master.key.")],
            Vec::new(),
        ),
    };
    let parts = [
        ("settings", check_settings(settings, &issuer, has_tls)),
        ("database", database),
        ("master key", master_key),
        ("public URLs", check_public_urls(&public_urls, &issuer)),
        ("imports", imports),
        ("certificate", vec![check_certificate(settings, &issuer)]),
        ("SMTP", vec![check_mail(settings, &issuer).await]),
        ("Redis", check_redis(settings).await),
        (
            "OTLP",
            check_otlp(settings)
                .await
                .unwrap_or_else(|error| vec![problem(&error, "Correct that variable.")]),
        ),
    ];
    let mut problems = 0;
    for (part, findings) in parts {
        for Finding { severity, what, advice } in findings {
            problems += u32::from(severity == Severity::Problem);
            print(format_args!("{severity:8} {part:12} {}", what.replace('\n', &format!("\n{:22}", ""))))?;
            advice.iter().try_for_each(|advice| print(format_args!("{:21} To fix it: {advice}", "")))?;
        }
    }
    anyhow::ensure!(problems == 0, "found {problems} {}", if problems == 1 { "problem" } else { "problems" });
    Ok(())
}

fn problem(error: &anyhow::Error, advice: &str) -> Finding {
    Finding::problem(format!("{error:#}"), advice)
}

fn check_settings(settings: &Settings, issuer: &Issuer, has_tls: bool) -> Vec<Finding> {
    let tries = [
        settings.issuer_at(settings.listen, has_tls).map(drop),
        settings.outbound().map(drop),
        settings.portal.brand().and_then(|brand| settings.http(brand)).map(drop),
        settings.redis().map(drop),
        settings.apply.as_deref().map(apply::read).transpose().map(drop),
    ];
    let problems = tries
        .into_iter()
        .filter_map(Result::err)
        .map(|error| problem(&error, "Correct that setting, or the file that it names."));
    let network_warnings = settings
        .network_warnings(issuer, has_tls)
        .map(|(what, advice)| Finding::warning(what, format!("{advice}.")));
    let mut findings = Vec::from_iter(problems.chain(network_warnings));
    if findings.is_empty() {
        findings.push(Finding::fine(format!("the issuer is {issuer}")));
    }
    findings
}

/// Warns of unconfirmed public URLs. A URL under the issuer is skipped: it is either the API's own gateway
/// URL, or was chosen by a publisher.
fn check_public_urls(stated: &[PublicUrlClaim], issuer: &Issuer) -> Vec<Finding> {
    let own = NormalUrl::of_base(issuer.as_str());
    let recheck = |PublicUrlClaim { slug, url, status, .. }: &PublicUrlClaim| {
        if NormalUrl::of_base(url.as_str())?.path_below(own.as_ref()?).is_some() {
            return None;
        }
        let effect = match status {
            UrlStatus::Confirmed => return None,
            UrlStatus::Inherited => "its tokens can have it as their audience",
            UrlStatus::Unconfirmed => "no token gets it as its audience",
        };
        Some(Finding::warning(
            format!("nobody has confirmed {url} for the API {slug}, and {effect}"),
            "If the URL is that API's, set public_url_confirmed as an administrator. Otherwise remove the URL.",
        ))
    };
    stated.iter().filter_map(recheck).collect()
}

fn check_import(api: &Api, file: &OpenApiFile) -> Option<Finding> {
    let unenforced = openapi::review(api, file).unenforced;
    let slug = &api.slug;
    (!unenforced.is_empty()).then(|| {
        Finding::warning(
            format!(
                "the OpenAPI file of the API {slug} asks for more than is enforced\n{}",
                unenforced.join("\n")
            ),
            format!(
                "Import it again, in the portal under Publishing or with POST /api/v2/apis/{slug}/openapi."
            ),
        )
    })
}

fn check_certificate(settings: &Settings, issuer: &Issuer) -> Finding {
    const RENEW: &str = "Renew it. A running server takes the new files by itself.";
    let soon = SystemTime::now() + Duration::from_hours(24 * RENEW_WITHIN_DAYS);
    match settings.tls() {
        Ok(None) => Finding::fine("none is set, so TLS is up to a proxy"),
        Err(error) => problem(
            &error,
            "Give --tls-cert the PEM chain with the server's own certificate first, and --tls-key its key.",
        ),
        Ok(Some(tls)) if !tls.is_in_date(SystemTime::now()) => {
            Finding::problem("it has expired, or is not valid yet", RENEW)
        }
        Ok(Some(tls)) if !tls.is_for(issuer) => Finding::warning(
            format!("it is not for the host of {issuer}"),
            "Get one for that name, or correct --issuer. Behind a proxy that ends TLS, it may do.",
        ),
        Ok(Some(tls)) if !tls.is_in_date(soon) => {
            Finding::warning(format!("it expires within {RENEW_WITHIN_DAYS} days"), RENEW)
        }
        Ok(Some(_)) => Finding::fine(format!(
            "it fits its key and the issuer, and lasts for more than {RENEW_WITHIN_DAYS} days"
        )),
    }
}

async fn check_mail(settings: &Settings, issuer: &Issuer) -> Finding {
    match settings.outbox(issuer) {
        Ok(None) => Finding::fine("none is set, so administrators hand out password links"),
        Err(error) => problem(&error, "Correct --smtp-url and --mail-from."),
        Ok(Some(outbox)) => outbox.examine().await,
    }
}

async fn check_redis(settings: &Settings) -> Vec<Finding> {
    match settings.redis() {
        Ok(Some(options)) => options.connector.examine().await,
        Ok(None) => vec![Finding::fine("none is set, so servers share their counts through the database")],
        // The settings' line reports that.
        Err(_) => Vec::new(),
    }
}

async fn check_otlp(settings: &Settings) -> anyhow::Result<Vec<Finding>> {
    Ok(settings.collectors()?.examine().await?)
}
