//! Applications: the list, making one, its settings, and choosing one on other pages.

use axum::Router;
use axum::routing::get;

use super::ROWS;
use crate::domain::accounts::account::OrganizationSlug;
use crate::domain::applications::application::{Application, ApplicationSettings, TokenFormat};
use crate::domain::applications::key_pair::KeyType;
use crate::domain::subscriptions::subscription::Subscription;
use crate::domain::values::id::{ApiId, ApplicationId};
use crate::domain::values::page::PageRequest;
use crate::domain::values::settings::Group;
use crate::domain::values::text::Name;
use crate::http::App;
use crate::http::portal::form_data::Reader;
use crate::http::portal::form_settings;
use crate::http::portal::page_error::{Reply, Stop};
use crate::http::portal::portal_url::Place;
use crate::http::portal::request::Visit;
use crate::http::portal::ui::*;
use crate::service::applications::{ApplicationEdit, ApplicationFilter};
use crate::service::shared::ownership::Ownership;
use crate::service::shared::validation::Input;

pub fn routes() -> Router<App> {
    Router::new()
        .route("/applications", get(list))
        .route("/applications/new", get(new_page).post(create))
        .route("/applications/{application}/settings", get(settings).post(update))
        .route("/applications/{application}/delete", get(delete).post(delete))
}

pub fn application_place(id: ApplicationId, below: &str) -> Place {
    Place::new(format!("applications/{id}{below}"))
}

pub fn keys_place(id: ApplicationId, key_type: KeyType) -> Place {
    application_place(id, &format!("/keys/{key_type}"))
}

pub async fn application(visit: &Visit) -> Result<Application, Stop> {
    Ok(visit.services().applications.get(visit.me()?, visit.part("application")?).await?.into_value())
}

pub fn application_page(visit: &Visit, application: &Application) -> Page {
    let tab = |below, label| (application_place(application.id, below).to_string(), label);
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
        .action(link(Place::new("statistics").with("application", application.id), "Statistics").button())
        .tabs(visit, tabs)
}

/// The applications to choose among. There may be more than a list can hold, so then there is a search.
pub struct Picker {
    pub applications: Vec<Application>,
    has_more: bool,
}

impl Picker {
    /// An administrator's are their own, and whichever the address names.
    pub async fn load(visit: &Visit) -> Result<Self, Stop> {
        let (me, paging) = (
            visit.me()?,
            PageRequest { search: visit.query("q")?, ..PageRequest::first(PageRequest::MAX_SIZE) },
        );
        let filter = ApplicationFilter { owner: me.is_admin().then_some(me.account.id), organization: None };
        let found = visit.services().applications.list(me, &filter, &paging).await?.into_value();
        let mut picker = Self {
            has_more: found.total > found.items.len() as u64 || paging.search.is_some(),
            applications: found.items,
        };
        if let Some(id) =
            visit.query("application")?.filter(|id| picker.applications.iter().all(|found| found.id != *id))
        {
            picker
                .applications
                .extend(visit.services().applications.get(me, id).await.map(|named| named.into_value()));
        }
        Ok(picker)
    }

    /// Those that subscribe to the API, and the others.
    pub fn split(&self, api: ApiId) -> (Vec<(&Application, &Subscription)>, Vec<&Application>) {
        let (mut subscribed, mut others) = (Vec::new(), Vec::new());
        for application in &self.applications {
            match application.subscription(api) {
                Some(subscription) => subscribed.push((application, subscription)),
                None => others.push(application),
            }
        }
        (subscribed, others)
    }

    pub fn search(&self, visit: &Visit) -> Html {
        if self.has_more {
            search_box(visit, "Find an application", &["api", "span"])
        } else {
            Html::default()
        }
    }
}

async fn list(visit: Visit) -> Reply {
    let (me, paging, shows_all) = (visit.me()?, visit.paging(ROWS)?, visit.place.parameter("all").is_some());
    let filter = ApplicationFilter { owner: (!shows_all).then_some(me.account.id), organization: None };
    let rows =
        visit.services().applications.list(me, &filter, &paging).await?.map_each(|application, related| {
            let organization =
                application.organization.and_then(|id| related.organization(id)).map(ToString::to_string);
            let keys =
                Vec::from_iter(application.key_pairs.iter().map(|pair| tag(wording::label(pair.key_type))));
            [
                captioned(
                    link(application_place(application.id, ""), &application.name),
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
        });
    let new = || link("applications/new", "New application").primary();
    let nothing = no_match(&visit).unwrap_or_else(|| {
        empty("No applications yet", "Make one for each program that calls an API.", Some(new()))
    });
    let other_list = if shows_all {
        link("applications", "Show only my own")
    } else {
        link("applications?all=yes", "Show all that I manage")
    };
    let manages_others = me.is_admin() || !me.account.admin_of.is_empty();
    Page::new(Section::Applications, "Applications")
        .lead("An application has its own keys, and one token works for all the APIs that it subscribes to.")
        .action(new())
        .with(element(
            "div",
            "titled",
            [search_box(&visit, "Search the applications", &["all"])]
                .into_iter()
                .chain(manages_others.then(|| other_list.into())),
        ))
        .with(
            Table::new(["Application", "Owner", "Keys", "Subscriptions"], rows.items)
                .numbers(3..4)
                .or(nothing),
        )
        .with(pager(&visit, &paging, rows.total))
        .show()
}

/// None for someone who has no organization to choose.
pub async fn organization_field(
    visit: &Visit,
    current: Option<&OrganizationSlug>,
) -> Result<Option<Field>, Stop> {
    let found = visit.services().organizations.list(visit.me()?, &PageRequest::first(u32::MAX)).await?.items;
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
    visit: &Visit,
    application: &Application,
    organization: Option<&OrganizationSlug>,
) -> Result<Vec<Field>, Stop> {
    let mut fields = vec![Field::line("name", "Name").required().value(&application.name)];
    fields.extend(form_settings::fields::<ApplicationSettings>(application, Group::General));
    fields.extend(organization_field(visit, organization).await?);
    fields.extend(form_settings::fields::<ApplicationSettings>(application, Group::Tokens));
    if visit.me()?.is_admin() {
        let claims =
            (!application.claims.is_empty()).then(|| format!("{:#}", serde_json::json!(application.claims)));
        fields.push(Field::code("claims", "Custom claims", 4).values(claims).hint(
            "A JSON object, such as {\"tenant\": \"north\"}, for its JWTs, introspection and backends.",
        ));
    }
    Ok(fields)
}

fn read(mut form: Reader<'_>) -> Input<ApplicationEdit> {
    let edit = ApplicationEdit {
        name: form.required("name"),
        settings: form_settings::read(&mut form, &[Group::General, Group::Tokens]),
        ownership: Ownership { owner: None, organization: form.clearable("organization") },
        claims: form.clearable("claims"),
        ..ApplicationEdit::default()
    };
    form.input(edit)
}

async fn new_page(visit: Visit) -> Reply {
    let fields = fields(&visit, &Application::new(visit.me()?.account.id, Name::default()), None).await?;
    let form = Form::new("applications/new", "Create the application").fields(fields).cancel("applications");
    Page::form(
        Section::Applications,
        "New application",
        link("applications", "Applications"),
        form.on(&visit),
    )
    .show()
}

async fn create(visit: Visit) -> Reply {
    let made = visit.services().applications.create(visit.me()?, read(visit.reader())).await?.into_value();
    visit.done(&application_place(made.id, ""), "The application is created.")
}

async fn settings(visit: Visit) -> Reply {
    let (application, related) =
        visit.services().applications.get(visit.me()?, visit.part("application")?).await?.into_parts();
    let fields =
        fields(&visit, &application, application.organization.and_then(|id| related.organization(id)))
            .await?;
    let form = Form::new(application_place(application.id, "/settings"), "Save").fields(fields);
    let removal = match application.is_default() {
        true => card("Delete")
            .lead("Every account keeps its DefaultApplication, since its resource keys call through it."),
        false => card("Delete")
            .lead("Its keys, tokens and subscriptions go with it.")
            .action(link(application_place(application.id, "/delete"), "Delete the application").danger()),
    };
    let mut page = application_page(&visit, &application).with(card("Settings").with(form.on(&visit)));
    if !application.claims.is_empty() && !visit.me()?.is_admin() {
        let claims = code(serde_json::json!(application.claims));
        page = page.with(
            card("Custom claims")
                .lead("Backends are told these. Only an administrator can change them.")
                .with(claims),
        );
    }
    page.with(removal).show()
}

async fn update(visit: Visit) -> Reply {
    let id = visit.part("application")?;
    visit.services().applications.update(visit.me()?, id, read(visit.reader())).await?;
    visit.done(&application_place(id, "/settings"), "The application is saved.")
}

async fn delete(visit: Visit) -> Reply {
    let application = application(&visit).await?;
    let subscriptions =
        application.subscriptions.iter().filter(|subscription| subscription.is_current()).count() as u64;
    Question {
        title: &format!("Delete {}?", application.name),
        consequence: &format!(
            "Its consumer keys and all of its tokens stop working at once, and it loses its statistics and its {}. This cannot be undone.",
            wording::count(subscriptions, "subscription", "subscriptions")
        ),
        yes: "Delete the application",
        back: &application_place(application.id, "/settings"),
    }
    .ask(&visit)?;
    visit.services().applications.delete(visit.me()?, application.id).await?;
    visit.done(&Place::new("applications"), "The application is deleted.")
}
