//! What the dialects share: their OpenAPI conventions, bodies that are read as the management API reads
//! them, and errors that are one sentence.

use axum::extract::Request;
use axum::response::Response;
use serde_json::json;
use utoipa::openapi::path::{ParameterBuilder, ParameterIn};
use utoipa::openapi::security::SecurityRequirement;
use utoipa::openapi::{Content, Required, ResponseBuilder};
use utoipa_axum::router::OpenApiRouter;

use crate::http::App;
use crate::http::shared::{ErrorList, Fields, read_body, typed};
use crate::service::shared::Input;

pub async fn body<T: Fields>(app: &App, request: Request) -> Result<Input<T>, ErrorList> {
    read_body(request, app.options.json_limits).await
}

/// What every operation of one dialect has in common in the OpenAPI document.
pub struct Conventions {
    pub tag: &'static str,
    pub security: &'static str,
    /// The one field of an error.
    pub error_field: &'static str,
}

impl Conventions {
    pub fn complete(&self, mut routes: OpenApiRouter<App>) -> OpenApiRouter<App> {
        let field = self.error_field;
        let error =
            typed(json!({"type": "object", "required": [field], "properties": {field: {"type": "string"}}}));
        let failure = ResponseBuilder::new()
            .description("An error.")
            .content("application/json", Content::new(Some(error)))
            .build();
        self.complete_with(&mut routes, &failure);
        routes
    }

    pub fn complete_with(&self, routes: &mut OpenApiRouter<App>, failure: &utoipa::openapi::Response) {
        let dialect = self.tag.split(':').next().unwrap_or_default().to_lowercase();
        for (path, item) in &mut routes.get_openapi_mut().paths.paths {
            for operation in [&mut item.get, &mut item.put, &mut item.post, &mut item.patch, &mut item.delete]
                .into_iter()
                .flatten()
            {
                operation.tags = Some(vec![self.tag.to_owned()]);
                operation.operation_id = operation.operation_id.as_ref().map(|id| format!("{dialect}_{id}"));
                operation.security.get_or_insert(vec![SecurityRequirement::new(self.security, [""; 0])]);
                operation.responses.responses.insert("default".to_owned(), failure.clone().into());
                for name in path.split('/').filter_map(|segment| segment.strip_prefix('{')?.strip_suffix('}'))
                {
                    let parameter = ParameterBuilder::new()
                        .name(name)
                        .parameter_in(ParameterIn::Path)
                        .required(Required::True);
                    let parameter = parameter.schema(Some(typed(json!({"type": "string"})))).build();
                    operation.parameters.get_or_insert_default().push(parameter.into());
                }
            }
        }
    }

    pub fn refuse(&self, errors: ErrorList, challenge: &str) -> Response {
        let sentence = errors.sentence();
        errors.respond_with(challenge, |_| json!({self.error_field: sentence}))
    }
}
