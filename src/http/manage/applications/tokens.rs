//! An application's live tokens.

use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use crate::domain::applications::{KeyType, TokenFormat};
use crate::domain::values::{ApplicationId, Choice, Secret, Timestamp, TokenId};
use crate::http::App;
use crate::http::manage::envelope::{
    ItemResponse, Linked, Links, PageResponse, Reply, created, item_response, no_content, page_response,
    texts,
};
use crate::http::shared::{
    Authenticated, Body, FieldVisitor, Fields, Id, Ids, List, Paging, Query, bodies, queries,
};
use crate::service::tokens::application_tokens::{TestToken, TokenDetails, TokenFilter};

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new()
        .routes(routes!(list_tokens, make_test_token, revoke_all_tokens))
        .routes(routes!(read_token, revoke_token))
}

bodies!(TestToken = "TestToken");
queries!(TokenFilter);

impl Fields for TestToken {
    fn fields(&mut self, visit: &mut impl FieldVisitor) {
        visit.optional("key_type", &mut self.key_type, "`production` by default.");
        visit.optional("scopes", &mut self.scopes, "They are granted as /token would grant them.");
        visit.optional("validity", &mut self.validity, "The application's by default. -1 never expires.");
        visit.optional(
            "replaces",
            &mut self.replaces,
            "The id of a token to revoke, beside the key pair's last test token.",
        );
    }
}

impl Fields for TokenFilter {
    fn fields(&mut self, visit: &mut impl FieldVisitor) {
        visit.optional("key_type", &mut self.key_type, "Both by default.");
    }
}

#[derive(Serialize, ToSchema)]
#[schema(as = Token)]
struct TokenView {
    id: i64,
    application_id: i64,
    key_type: KeyType,
    format: TokenFormat,
    /// `Bearer` or `DPoP`.
    token_type: &'static str,
    /// As they were granted.
    scopes: Vec<String>,
    /// Whether it is the key pair's test token.
    test: bool,
    issued_at: Timestamp,
    expires_at: Timestamp,
    /// Left out of lists.
    #[serde(skip_serializing_if = "Option::is_none")]
    access_token: Option<String>,
}

impl TokenView {
    fn new(TokenDetails { token, key_type, is_test, text }: TokenDetails) -> Self {
        Self {
            id: token.id.0,
            application_id: token.application.0,
            key_type,
            format: token.format(),
            token_type: token.restrictions.token_type().as_str(),
            scopes: texts(token.scopes.iter()),
            test: is_test,
            issued_at: token.issued_at,
            expires_at: token.expires_at,
            access_token: text.map(|text| text.expose().to_owned()),
        }
    }
}

impl Linked for TokenView {
    fn links(&self) -> Links {
        let application = format!("/applications/{}", self.application_id);
        Links(format!("{application}/tokens/{}", self.id), vec![("application", application)])
    }
}

/// List an application's live tokens, newest first. `q` looks in their scopes.
#[utoipa::path(get, path = "/applications/{application}/tokens", params(Paging, TokenFilter), responses((status = OK, body = PageResponse<TokenView>)))]
async fn list_tokens(
    auth: Authenticated,
    Id(id): Id<ApplicationId>,
    List(page, filter): List<TokenFilter>,
) -> Reply {
    page_response(
        auth.services().application_tokens.list(&auth.actor, id, &filter, &page).await?.map(TokenView::new),
        &page,
    )
}

/// Make a test token, and revoke the one that it replaces.
#[utoipa::path(post, path = "/applications/{application}/tokens", request_body = TestToken, responses((status = CREATED, body = ItemResponse<TokenView>)))]
async fn make_test_token(
    auth: Authenticated,
    Id(id): Id<ApplicationId>,
    Body(input): Body<TestToken>,
) -> Reply {
    created(
        &auth,
        TokenView::new(auth.services().application_tokens.create_test_token(&auth.actor, id, input).await?),
    )
}

/// Revoke all of an application's tokens.
#[utoipa::path(delete, path = "/applications/{application}/tokens", params(TokenFilter), responses((status = NO_CONTENT)))]
async fn revoke_all_tokens(
    auth: Authenticated,
    Id(id): Id<ApplicationId>,
    Query(filter): Query<TokenFilter>,
) -> Reply {
    auth.services().application_tokens.revoke_all(&auth.actor, id, &filter).await?;
    no_content()
}

/// Show a live token again.
#[utoipa::path(get, path = "/applications/{application}/tokens/{token}", responses((status = OK, body = ItemResponse<TokenView>)))]
async fn read_token(auth: Authenticated, Ids(id, token): Ids<ApplicationId, TokenId>) -> Reply {
    item_response(
        &auth,
        TokenView::new(auth.services().application_tokens.get(&auth.actor, id, token).await?),
    )
}

/// Revoke a token. One that is gone already is no error.
#[utoipa::path(delete, path = "/applications/{application}/tokens/{token}", responses((status = NO_CONTENT)))]
async fn revoke_token(auth: Authenticated, Ids(id, token): Ids<ApplicationId, TokenId>) -> Reply {
    auth.services().application_tokens.revoke(&auth.actor, id, token).await?;
    no_content()
}
