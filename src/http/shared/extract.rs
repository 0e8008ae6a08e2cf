//! Extractors for a request's path ids, query and body.

use axum::extract::{FromRequest, FromRequestParts, RawPathParams, Request};
use axum::http::header::CACHE_CONTROL;
use axum::http::request::Parts;
use axum::http::{HeaderValue, Method};
use axum::response::Response;
use serde_json::{Map, Value, json};

use super::{
    BodyLimits, ErrorList, FieldVisitor, Fields, FromJson, JsonReader, JsonScalar, body, integer, queries,
    urlencoded,
};
use crate::domain::values::{Invalid, PageRequest, Search, encoding};
use crate::http::App;
use crate::service::shared::{Code, Error, FieldError, Input, UpdateMode, Validator};

/// The id in the path. A value that does not parse as an id gives a 404.
pub struct Id<T>(pub T);

/// Both of a path's two ids.
pub struct Ids<A, B>(pub A, pub B);

async fn id_at<T: FromJson>(parts: &mut Parts, index: usize) -> Result<T, ErrorList> {
    let segments =
        RawPathParams::from_request_parts(parts, &()).await.map_err(|_| Error::not_found("object"))?;
    let (name, text) = segments.iter().nth(index).unwrap_or_default();
    Ok(T::read_text(text, name, &mut Vec::new()).ok_or_else(|| Error::not_found(&name.replace('_', " ")))?)
}

impl<T: FromJson + Send> FromRequestParts<App> for Id<T> {
    type Rejection = ErrorList;

    async fn from_request_parts(parts: &mut Parts, _: &App) -> Result<Self, ErrorList> {
        id_at(parts, 0).await.map(Self)
    }
}

impl<A: FromJson + Send, B: FromJson + Send> FromRequestParts<App> for Ids<A, B> {
    type Rejection = ErrorList;

    async fn from_request_parts(parts: &mut Parts, _: &App) -> Result<Self, ErrorList> {
        Ok(Self(id_at(parts, 0).await?, id_at(parts, 1).await?))
    }
}

/// The parsed query. A parameter with no value counts as left out.
pub struct Query<T>(pub T);

impl<T: Fields> FromRequestParts<App> for Query<T> {
    type Rejection = ErrorList;

    async fn from_request_parts(parts: &mut Parts, _: &App) -> Result<Self, ErrorList> {
        let mut members = Map::new();
        let mut field_errors = Vec::new();
        for (name, value) in urlencoded::parse(parts.uri.query().unwrap_or_default()) {
            if !value.trim().is_empty() && members.insert(name.clone(), value.into()).is_some() {
                field_errors.push(FieldError::at(
                    format!("{name:.100}"),
                    Code::Invalid,
                    "is given more than once",
                ));
            }
        }
        let fields = JsonReader {
            members: &members,
            prefix: String::new(),
            mode: UpdateMode::Replace,
            is_query: true,
            field_errors: &mut field_errors,
        }
        .read();
        if field_errors.is_empty() { Ok(Self(fields)) } else { Err(Error::Refused(field_errors).into()) }
    }
}

struct UpTo<const MAX: u32>(u32);

impl<const MAX: u32> JsonScalar for UpTo<MAX> {
    fn parse(value: &Value) -> Result<Self, Invalid> {
        let number = integer(value)
            .ok()
            .and_then(|number| u32::try_from(number).ok())
            .filter(|number| (1..=MAX).contains(number));
        number.map(Self).ok_or_else(|| Invalid::new(format!("must be a whole number from 1 to {MAX}")))
    }

    fn schema() -> Value {
        json!({"type": "integer", "minimum": 1, "maximum": MAX})
    }
}

#[derive(Default)]
pub struct Paging {
    number: Option<UpTo<1_000_000_000>>,
    size: Option<UpTo<{ PageRequest::MAX_SIZE }>>,
    search: Option<Search>,
}

impl Fields for Paging {
    fn fields(&mut self, visit: &mut impl FieldVisitor) {
        visit.optional("page_no", &mut self.number, "From 1.");
        visit.optional("page_size", &mut self.size, "25 by default.");
        visit.optional("q", &mut self.search, "A part of the name, in any letter case.");
    }
}

queries!(Paging);

impl<T: Fields> Fields for (Paging, T) {
    fn fields(&mut self, visit: &mut impl FieldVisitor) {
        self.0.fields(visit);
        self.1.fields(visit);
    }
}

/// The page that is asked for, and the list's own filter.
pub struct List<T = ()>(pub PageRequest, pub T);

impl<T: Fields> FromRequestParts<App> for List<T> {
    type Rejection = ErrorList;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> Result<Self, ErrorList> {
        let Query((Paging { number, size, search }, filter)) = Query::from_request_parts(parts, app).await?;
        let number = number.map_or(1, |number| number.0);
        let size = size.map_or(PageRequest::DEFAULT_SIZE, |size| size.0);
        Ok(Self(PageRequest { number, size, search }, filter))
    }
}

pub struct Body<T>(pub Input<T>);

/// The body of an unauthenticated request, which therefore has the smaller size limit of a form.
pub struct UnauthenticatedBody<T>(pub Input<T>);

impl<T: Fields> FromRequest<App> for Body<T> {
    type Rejection = ErrorList;

    async fn from_request(request: Request, app: &App) -> Result<Self, ErrorList> {
        read_body(request, app.options.json_limits).await.map(Self)
    }
}

impl<T: Fields> FromRequest<App> for UnauthenticatedBody<T> {
    type Rejection = ErrorList;

    async fn from_request(request: Request, app: &App) -> Result<Self, ErrorList> {
        read_body(request, app.options.form_limits).await.map(Self)
    }
}

/// Parses JSON whatever the Content-Type says, since `curl -d` labels it a form. An empty body is `{}`.
pub async fn read_body<T: Fields>(request: Request, limits: BodyLimits) -> Result<Input<T>, ErrorList> {
    let mode = if request.method() == Method::PATCH { UpdateMode::Patch } else { UpdateMode::Replace };
    let bytes = body::read(request.into_body(), limits).await?;
    let text =
        encoding::decode(&bytes).map_err(|_| ErrorList::malformed("the body is neither UTF-8 nor UTF-16"))?;
    let value = if text.trim().is_empty() { Ok(json!({})) } else { serde_json::from_str(&text) };
    let value = value.map_err(|error| ErrorList::malformed(format!("the body is not JSON: {error}")))?;
    let members = value.as_object().ok_or_else(|| ErrorList::malformed("the body must be a JSON object"))?;
    let mut field_errors = Vec::new();
    let fields =
        JsonReader { members, prefix: String::new(), mode, is_query: false, field_errors: &mut field_errors }
            .read();
    Ok(Input(fields, Validator::new(mode, field_errors)))
}

/// Many responses hold secrets, and all of them depend on the caller, so none may be cached.
pub async fn forbid_caching(mut response: Response) -> Response {
    response.headers_mut().insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    response
}
