//! Applications: the list, making one, its settings, and choosing one on other pages.

pub mod key_pairs;
pub mod snippets;
pub mod tokens;
pub mod trust;

use axum::Router;

use super::ROWS;
use crate::domain::accounts::OrganizationSlug;
use crate::domain::applications::{Application, ApplicationGroup, ApplicationSettings, KeyType};
use crate::domain::subscriptions::Subscription;
use crate::domain::values::{ApiId, ApplicationId, Name, PageRequest};
use crate::http::App;
use crate::http::portal::form_data::FormReader;
use crate::http::portal::form_settings;
use crate::http::portal::page_error::{PageError, Reply};
use crate::http::portal::portal_url::PortalUrl;
use crate::http::portal::request::PortalRequest;
use crate::http::portal::routing::{confirmed, get, get_and_post};
use crate::http::portal::ui::*;
use crate::service::applications::{ApplicationEdit, ApplicationFilter};
use crate::service::shared::{Input, Ownership};

pub fn routes() -> Router<App> {
    Router::new()
        .route("/applications", get(list))
        .route("/applications/new", get_and_post(new_page, create))
        .route("/applications/{application}/settings", get_and_post(settings, update))
        .route("/applications/{application}/delete", confirmed(delete))
}

pub fn application_url(id: ApplicationId, below: &str) -> PortalUrl {
    PortalUrl::new(format!("applications/{id}{below}"))
}

pub fn keys_url(id: ApplicationId, key_type: KeyType) -> PortalUrl {
    application_url(id, &format!("/keys/{key_type}"))
}

pub async fn application(request: &PortalRequest) -> Result<Application, PageError> {
    Ok(request
        .services()
        .applications
        .get(request.actor()?, request.path_param("application")?)
        .await?
        .into_value())
}

pub fn application_page(request: &PortalRequest, application: &Application) -> Page {
    let tab = |below, label| (application_url(application.id, below).to_string(), label);
    let tabs = [
        tab("", "Subscriptions"),
        tab("/keys/production", "Production"),
        tab("/keys/sandbox", "Sandbox"),
        tab("/code", "Code"),
        tab("/settings", "Settings"),
    ];
    Page::new(Section::Applications, &application.name)
        .lead(&application.description)
        .under(link("applications", "Applications"))
        .action(link(PortalUrl::new("statistics").with("application", application.id), "Statistics").button())
        .tabs(request, tabs)
}

/// The applications to choose among. There may be more than a list can hold, so then there is a search.
pub struct Picker {
    pub applications: Vec<Application>,
    has_more: bool,
}

impl Picker {
    /// An administrator's are their own, and whichever the address names.
    pub async fn load(request: &PortalRequest) -> Result<Self, PageError> {
        let actor = request.actor()?;
        let paging = PageRequest { search: request.query("q")?, ..PageRequest::first(PageRequest::MAX_SIZE) };
        let filter =
            ApplicationFilter { owner: actor.is_admin().then_some(actor.account.id), organization: None };
        let found = request.services().applications.list(actor, &filter, &paging).await?.into_value();
        let mut picker = Self {
            has_more: found.total > found.items.len() as u64 || paging.search.is_some(),
            applications: found.items,
        };
        if let Some(id) =
            request.query("application")?.filter(|id| picker.applications.iter().all(|found| found.id != *id))
        {
            picker
                .applications
                .extend(request.services().applications.get(actor, id).await.map(|named| named.into_value()));
        }
        Ok(picker)
    }

    /// Those that subscribe to the API, and the others.
    pub fn split(&self, api: ApiId) -> (Vec<(&Application, &Subscription)>, Vec<&Application>) {
        let mut subscribed = Vec::new();
        let mut others = Vec::new();
        for application in &self.applications {
            match application.subscription(api) {
                Some(subscription) => subscribed.push((application, subscription)),
                None => others.push(application),
            }
        }
        (subscribed, others)
    }

    pub fn search(&self, request: &PortalRequest) -> Html {
        if self.has_more {
            search_box(request, "Find an application", &["api", "span"])
        } else {
            Html::default()
        }
    }
}

async fn list(request: PortalRequest) -> Reply {
    let actor = request.actor()?;
    let paging = request.paging(ROWS)?;
    let shows_all = request.url.parameter("all").is_some();
    let filter = ApplicationFilter { owner: (!shows_all).then_some(actor.account.id), organization: None };
    let rows = request.services().applications.list(actor, &filter, &paging).await?.map_each(
        |application, related| {
            let organization =
                application.organization.and_then(|id| related.organization(id)).map(ToString::to_string);
            let keys =
                Vec::from_iter(application.key_pairs.iter().map(|pair| tag(wording::label(pair.key_type))));
            [
                captioned(
                    link(application_url(application.id, ""), &application.name),
                    format!("{:.140}", application.description),
                ),
                text(organization.unwrap_or_else(|| {
                    wording::person(application.owner.and_then(|id| related.display_name(id)))
                })),
                if keys.is_empty() { muted("None yet") } else { row(keys) },
                text(
                    application.subscriptions.iter().filter(|subscription| subscription.is_current()).count(),
                ),
            ]
        },
    );
    let new = || link("applications/new", "New application").primary();
    let nothing = no_match(&request).unwrap_or_else(|| {
        empty("No applications yet", "Make one for each program that calls an API.", Some(new()))
    });
    let other_list = if shows_all {
        link("applications", "Show only my own")
    } else {
        link("applications?all=yes", "Show all that I manage")
    };
    let manages_others = actor.is_admin() || !actor.account.admin_of.is_empty();
    Page::new(Section::Applications, "Applications")
        .lead("An application has its own keys, and one token works for all the APIs that it subscribes to.")
        .action(new())
        .with(element(
            "div",
            "titled",
            [search_box(&request, "Search the applications", &["all"])]
                .into_iter()
                .chain(manages_others.then(|| other_list.into())),
        ))
        .with(
            Table::new(["Application", "Owner", "Keys", "Subscriptions"], rows.items)
                .numbers(3..4)
                .or(nothing),
        )
        .with(pager(&request, &paging, rows.total))
        .show()
}

/// None for someone who has no organization to choose.
pub async fn organization_field(
    request: &PortalRequest,
    current: Option<&OrganizationSlug>,
) -> Result<Option<Field>, PageError> {
    let found =
        request.services().organizations.list(request.actor()?, &PageRequest::first(u32::MAX)).await?.items;
    let is_offered =
        current.is_none_or(|current| found.iter().any(|organization| organization.slug == *current));
    let field = Field::select("organization", "Organization")
        .options([("", "None")])
        .options(found.iter().map(|organization| (&organization.slug, &organization.name)))
        .values(current)
        .hint("Its administrators then manage this too.");
    Ok((is_offered && !found.is_empty()).then_some(field))
}

async fn fields(
    request: &PortalRequest,
    application: &Application,
    organization: Option<&OrganizationSlug>,
) -> Result<Vec<Field>, PageError> {
    let mut fields = vec![Field::line("name", "Name").required().value(&application.name)];
    fields.extend(form_settings::fields::<ApplicationSettings>(application, ApplicationGroup::General));
    fields.extend(organization_field(request, organization).await?);
    fields.extend(form_settings::fields::<ApplicationSettings>(application, ApplicationGroup::Tokens));
    if request.actor()?.is_admin() {
        let claims =
            (!application.claims.is_empty()).then(|| format!("{:#}", serde_json::json!(application.claims)));
        fields.push(Field::code("claims", "Custom claims", 4).values(claims).hint(
            "A JSON object, such as {\"tenant\": \"north\"}, for its JWTs, introspection and backends.",
        ));
    }
    Ok(fields)
}

fn read(mut form: FormReader<'_>) -> Input<ApplicationEdit> {
    let edit = ApplicationEdit {
        name: form.required("name"),
        settings: form_settings::read(&mut form, &[ApplicationGroup::General, ApplicationGroup::Tokens]),
        ownership: Ownership { owner: None, organization: form.clearable("organization") },
        claims: form.clearable("claims"),
        ..ApplicationEdit::default()
    };
    form.input(edit)
}

async fn new_page(request: PortalRequest) -> Reply {
    let fields =
        fields(&request, &Application::new(request.actor()?.account.id, Name::default()), None).await?;
    let form = Form::new("applications/new", "Create the application").fields(fields).cancel("applications");
    Page::form(
        Section::Applications,
        "New application",
        link("applications", "Applications"),
        form.on(&request),
    )
    .show()
}

async fn create(request: PortalRequest) -> Reply {
    let made = request
        .services()
        .applications
        .create(request.actor()?, read(request.form_reader()))
        .await?
        .into_value();
    request.redirect_with_notice(&application_url(made.id, ""), "The application is created.")
}

async fn settings(request: PortalRequest) -> Reply {
    let (application, related) = request
        .services()
        .applications
        .get(request.actor()?, request.path_param("application")?)
        .await?
        .into_parts();
    let fields =
        fields(&request, &application, application.organization.and_then(|id| related.organization(id)))
            .await?;
    let form = Form::new(application_url(application.id, "/settings"), "Save").fields(fields);
    let removal = match application.is_default() {
        true => card("Delete")
            .lead("Every account keeps its DefaultApplication, since its resource keys call through it."),
        false => card("Delete")
            .lead("Its keys, tokens and subscriptions go with it.")
            .action(link(application_url(application.id, "/delete"), "Delete the application").danger()),
    };
    let mut page = application_page(&request, &application).with(card("Settings").with(form.on(&request)));
    if !application.claims.is_empty() && !request.actor()?.is_admin() {
        let claims = code(serde_json::json!(application.claims));
        page = page.with(
            card("Custom claims")
                .lead("Backends are told these. Only an administrator can change them.")
                .with(claims),
        );
    }
    page.with(removal).show()
}

async fn update(request: PortalRequest) -> Reply {
    let id = request.path_param("application")?;
    request.services().applications.update(request.actor()?, id, read(request.form_reader())).await?;
    request.redirect_with_notice(&application_url(id, "/settings"), "The application is saved.")
}

async fn delete(request: PortalRequest) -> Reply {
    let application = application(&request).await?;
    let subscriptions =
        application.subscriptions.iter().filter(|subscription| subscription.is_current()).count() as u64;
    Confirmation {
        title: &format!("Delete {}?", application.name),
        consequence: &format!(
            "Its consumer keys and all of its tokens stop working at once, and it loses its statistics and its {}. This cannot be undone.",
            wording::count(subscriptions, "subscription", "subscriptions")
        ),
        yes: "Delete the application",
        back: &application_url(application.id, "/settings"),
    }
    .require(&request)?;
    request.services().applications.delete(request.actor()?, application.id).await?;
    request.redirect_with_notice(&PortalUrl::new("applications"), "The application is deleted.")
}
