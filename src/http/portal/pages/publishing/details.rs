//! Making an API by form, and its details, logo and documentation.

use axum::Router;

use super::{managed_listing, managed_page, managed_url, save};
use crate::domain::accounts::{OrganizationSlug, Role};
use crate::domain::apis::{Api, ApiGroup, ApiSettings, ApiStatus};
use crate::formats::logo;
use crate::http::App;
use crate::http::portal::form_data::{FILE, FormReader};
use crate::http::portal::form_settings;
use crate::http::portal::page_error::{PageError, Reply, reworded};
use crate::http::portal::pages::apis::overview::api_url;
use crate::http::portal::pages::applications::organization_field;
use crate::http::portal::portal_url::PortalUrl;
use crate::http::portal::request::PortalRequest;
use crate::http::portal::routing::{confirmed, get_and_post, post};
use crate::http::portal::ui::*;
use crate::service::apis::edit::ApiEdit;
use crate::service::shared::{FieldError, Ownership};

pub fn routes() -> Router<App> {
    Router::new()
        .route("/publishing/new", get_and_post(new_page, create))
        .route("/publishing/apis/{api}", get_and_post(details, update))
        .route("/publishing/apis/{api}/publish", post(publish))
        .route("/publishing/apis/{api}/delete", confirmed(delete))
        .route("/publishing/apis/{api}/logo", post(upload_logo))
        .route("/publishing/apis/{api}/logo/remove", confirmed(remove_logo))
        .route("/publishing/apis/{api}/documentation", get_and_post(documentation, save_documentation))
}

pub fn id_field() -> Field {
    Field::line("id", "Id")
        .required()
        .hint("Letters, digits and hyphens, such as timetable. It is in every token, so it never changes.")
}

async fn fields(
    request: &PortalRequest,
    api: &Api,
    organization: Option<&OrganizationSlug>,
) -> Result<Vec<Field>, PageError> {
    let mut fields = vec![Field::line("name", "Name").required().value(&api.name)];
    fields.extend(form_settings::fields::<ApiSettings>(api, ApiGroup::General));
    if request.actor()?.has_role(&Role::publisher()) {
        fields.push(
            Field::line("context", "Context")
                .value(&api.context)
                .hint("Its path at the gateway, such as /timetable/1.0. Left empty, it is /gk/ and the id."),
        );
    }
    fields.extend(organization_field(request, organization).await?);
    fields.push(
        Field::select("status", "Status")
            .choices::<ApiStatus>()
            .value(api.status)
            .hint("A published or deprecated API can be called. Only a published one takes new subscribers."),
    );
    fields.extend(form_settings::fields::<ApiSettings>(api, ApiGroup::Access));
    Ok(fields)
}

fn read(form: &mut FormReader<'_>) -> ApiEdit {
    ApiEdit {
        name: form.required("name"),
        settings: form_settings::read(form, &[ApiGroup::General, ApiGroup::Access]),
        context: form.optional("context"),
        ownership: Ownership { owner: None, organization: form.clearable("organization") },
        status: form.optional("status"),
        ..ApiEdit::default()
    }
}

async fn new_page(request: PortalRequest) -> Reply {
    let mut fields =
        fields(&request, &Api { version: Api::new(Default::default()).version, ..Api::default() }, None)
            .await?;
    fields.insert(1, id_field());
    fields.insert(
        4,
        Field::line("endpoints", "Endpoint").hint(
            "The backend that the gateway passes calls to, such as https://backend.example.org. It can wait.",
        ),
    );
    let form = Form::new("publishing/new", "Create the API").fields(fields).cancel("publishing");
    Page::form(Section::Publishing, "New API", link("publishing", "Publishing"), form.on(&request)).show()
}

async fn create(request: PortalRequest) -> Reply {
    let mut form = request.form_reader();
    let edit = ApiEdit { id: form.required("id"), endpoints: form.list("endpoints"), ..read(&mut form) };
    let made = request.services().apis.create(request.actor()?, form.input(edit)).await?.into_value().api;
    request.redirect_with_notice(
        &managed_url(&made.slug, ""),
        "The API is created. Its resources, scopes and profiles are under the tabs.",
    )
}

async fn details(request: PortalRequest) -> Reply {
    let listing = managed_listing(&request).await?;
    let api = &listing.api;
    let at = |below| managed_url(&listing.api.slug, below);
    let form = Form::new(at(""), "Save").fields(fields(&request, api, listing.organization.as_ref()).await?);
    let file = Field::file("Picture", "image/png,image/jpeg,image/gif,image/webp", logo::MAX_BYTES)
        .hint("PNG, JPEG, GIF or WebP, of at most 5 MB. A square one looks best.");
    let mut logo = card("Logo").with(Form::new(at("/logo"), "Upload").plain().field(file).on(&request));
    if listing.has_logo {
        logo = logo.action(link(at("/logo/remove"), "Remove").danger());
    }
    let removal = card("Delete")
        .lead("To close it and keep its subscribers, set its status to Retired instead.")
        .with(row([link(at("/delete"), "Delete the API").danger()]));
    let columns = [
        card("Details").with(form.on(&request)).html(),
        element("div", "stack", [logo.html(), removal.html()]),
    ];
    managed_page(&request, &listing).with(element("div", "columns", columns)).show()
}

async fn update(request: PortalRequest) -> Reply {
    let api = managed_listing(&request).await?.api;
    let mut form = request.form_reader();
    let mut edit = read(&mut form);
    if request.form_data().value("context").is_some_and(|context| context.trim().is_empty()) {
        edit.context = Some(Api::new(api.slug.clone()).context);
    }
    let consequence = match (edit.status, &edit.context) {
        (Some(status), _) if !status.is_callable() => Some(format!(
            "Every call to {} is refused from this moment, and it leaves the catalogue.",
            api.name
        )),
        (_, Some(context)) if *context != api.context => Some(format!(
            "Calls to {} are refused from this moment. Every client must change to {context}.",
            api.context
        )),
        _ => None,
    };
    let input = form.checked(edit)?;
    if let Some(consequence) = &consequence.filter(|_| api.status.is_callable()) {
        Confirmation {
            title: "Save these changes?",
            consequence,
            yes: "Save",
            back: &managed_url(&api.slug, ""),
        }
        .require(&request)?;
    }
    save(&request, input, "", "The API is saved.").await
}

async fn publish(request: PortalRequest) -> Reply {
    let edit = ApiEdit { status: Some(ApiStatus::Published), ..ApiEdit::default() };
    save(&request, request.form_reader().input(edit), "", "The API is published.").await
}

async fn delete(request: PortalRequest) -> Reply {
    let api = managed_listing(&request).await?.api;
    let consequence = "Every call to it is refused from this moment. Its subscriptions and their keys, its statistics and its forum are deleted. This cannot be undone.";
    let version =
        if api.other_versions.is_empty() { String::new() } else { format!(", version {}", api.version) };
    Confirmation {
        title: &format!("Delete {}{version}?", api.name),
        consequence,
        yes: "Delete the API",
        back: &managed_url(&api.slug, ""),
    }
    .require(&request)?;
    request.services().apis.delete(request.actor()?, &api.slug).await?;
    request.redirect_with_notice(&PortalUrl::new("publishing"), "The API is deleted.")
}

async fn upload_logo(request: PortalRequest) -> Reply {
    let api = managed_listing(&request).await?.api;
    let mut form = request.form_reader();
    let file = form.file();
    let saved = request.services().apis.set_logo(request.actor()?, &api.slug, form.finish(file)?).await;
    saved.map_err(|error| {
        reworded(error, |field_error| FieldError {
            key: field_error.key.map(|_| FILE.to_owned()),
            ..field_error
        })
    })?;
    request.redirect_with_notice(&managed_url(&api.slug, ""), "The logo is saved.")
}

async fn remove_logo(request: PortalRequest) -> Reply {
    let api = managed_listing(&request).await?.api;
    let back = managed_url(&api.slug, "");
    let consequence = "The picture is deleted, and the first letter of the name stands in its place.";
    Confirmation { title: "Remove the logo?", consequence, yes: "Remove the logo", back: &back }
        .require(&request)?;
    request.services().apis.remove_logo(request.actor()?, &api.slug).await?;
    request.redirect_with_notice(&back, "The logo is removed.")
}

async fn documentation(request: PortalRequest) -> Reply {
    let listing = managed_listing(&request).await?;
    let api = &listing.api;
    let form = Form::new(managed_url(&api.slug, "/documentation"), "Save")
        .fields(form_settings::fields::<ApiSettings>(api, ApiGroup::Documentation))
        .beside(link(api_url(&api.slug, "/documentation"), "See it as developers do").into());
    managed_page(&request, &listing).with(element("div", "card wide", [form.on(&request)])).show()
}

async fn save_documentation(request: PortalRequest) -> Reply {
    let mut form = request.form_reader();
    let edit = ApiEdit {
        settings: form_settings::read(&mut form, &[ApiGroup::Documentation]),
        ..ApiEdit::default()
    };
    save(&request, form.input(edit), "/documentation", "The documentation is saved.").await
}
