//! What every operation has in common in the OpenAPI document, so that no handler has to repeat it.

use axum::http::StatusCode;
use serde_json::json;
use utoipa::openapi::path::{Operation, ParameterBuilder, ParameterIn};
use utoipa::openapi::request_body::RequestBody;
use utoipa::openapi::security::SecurityRequirement;
use utoipa::openapi::{Components, Content, Ref, RefOr, Required, Response, ResponseBuilder, Schema};
use utoipa::{PartialSchema, ToSchema};
use utoipa_axum::router::OpenApiRouter;

use crate::domain::accounts::OrganizationSlug;
use crate::domain::apis::ApiSlug;
use crate::domain::applications::KeyType;
use crate::domain::values::AccountId;
use crate::http::App;
use crate::http::shared::{ErrorEntry, FromJson, typed};

const FAILURES: [(u16, &str); 9] = [
    (400, "The request is malformed, or has bad fields."),
    (401, "The credential is missing or not live."),
    (403, "The caller may see the object, but may not do this."),
    (404, "There is no such object, or the caller may not see it."),
    (408, "The body came too slowly."),
    (409, "The request clashes with what is there."),
    (413, "The body is too large."),
    (429, "There have been too many attempts. See `Retry-After`."),
    (503, "The database is out of reach or overloaded. See `Retry-After`."),
];

pub fn complete(mut routes: OpenApiRouter<App>, tag: &str) -> OpenApiRouter<App> {
    let spec = routes.get_openapi_mut();
    let components = spec.components.get_or_insert_default();
    components.schemas.insert(ErrorEntry::name().into_owned(), ErrorEntry::schema());
    for (status, description) in FAILURES {
        let body = Content::new(Some(
            Ref::from_schema_name(ErrorEntry::name()).to_array_builder().min_items(Some(1)).build(),
        ));
        components.responses.insert(
            format!("Error{status}"),
            ResponseBuilder::new().description(description).content("application/json", body).build().into(),
        );
    }
    for (path, item) in &mut spec.paths.paths {
        // One handler serves both, and the method tells it how much of the object the body is.
        if let (Some(put), Some(_)) = (&mut item.put, &item.patch) {
            put.operation_id = put.operation_id.as_ref().map(|id| id.replace("update_", "replace_"));
            put.description = Some("A field that is left out goes back to its default.".to_owned());
        }
        if let Some(patch) = &mut item.patch {
            patch.description.get_or_insert("A field that is left out stays as it is.".to_owned());
            make_fields_optional(patch, components);
        }
        for operation in [&mut item.get, &mut item.put, &mut item.post, &mut item.patch, &mut item.delete]
            .into_iter()
            .flatten()
        {
            complete_operation(operation, path, tag);
        }
    }
    routes
}

fn complete_operation(operation: &mut Operation, path: &str, tag: &str) {
    operation.tags = Some(vec![tag.to_owned()]);
    let schemes = ["session", "management_key"].map(|scheme| SecurityRequirement::new(scheme, [""; 0]));
    operation.security.get_or_insert(schemes.into());

    for name in path.split('/').filter_map(|segment| segment.strip_prefix('{')?.strip_suffix('}')) {
        let schema = match name {
            "api" => <ApiSlug as FromJson>::schema(),
            "organization" => <OrganizationSlug as FromJson>::schema(),
            "key_type" => <KeyType as FromJson>::schema(),
            _ => <AccountId as FromJson>::schema(),
        };
        let parameter =
            ParameterBuilder::new().name(name).parameter_in(ParameterIn::Path).required(Required::True);
        operation
            .parameters
            .get_or_insert_default()
            .push(parameter.schema(Some(typed(schema))).build().into());
    }

    let responses = &mut operation.responses.responses;
    for (status, response) in responses.iter_mut() {
        if let RefOr::T(Response { description, .. }) = response
            && description.is_empty()
        {
            *description = status
                .parse()
                .ok()
                .and_then(|status: StatusCode| status.canonical_reason())
                .unwrap_or_default()
                .to_owned();
        }
    }
    responses.extend(
        FAILURES.map(|(status, _)| {
            (status.to_string(), Ref::from_response_name(format!("Error{status}")).into())
        }),
    );
}

fn make_fields_optional(operation: &mut Operation, components: &Components) {
    let Some(RefOr::T(RequestBody { content, .. })) = &mut operation.request_body else { return };
    for content in content.values_mut() {
        if let RefOr::T(Content { schema: Some(schema), .. }) = content
            && let RefOr::Ref(reference) = &*schema
            && let Some(RefOr::T(Schema::Object(whole))) =
                reference.ref_location.rsplit('/').next().and_then(|name| components.schemas.get(name))
        {
            *schema = typed(json!({"type": "object", "properties": whole.properties}));
        }
    }
}
