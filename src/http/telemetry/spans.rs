//! A span for each request, and under it one for its admission and one for its backend.
//!
//! As in the log, no span has a path, a query or a header, since each may hold a secret.

use axum::extract::Request;
use axum::http::{Extensions, HeaderMap, StatusCode};
use opentelemetry::propagation::TextMapPropagator;
use opentelemetry::trace::{
    Span as _, SpanContext, SpanKind, Status, TraceContextExt, Tracer as _, TracerProvider,
};
use opentelemetry::{Context, KeyValue, Value};
use opentelemetry_http::{HeaderExtractor, HeaderInjector};
use opentelemetry_sdk::propagation::TraceContextPropagator;
use opentelemetry_sdk::trace::{SdkTracer, SdkTracerProvider, Span};

use super::SCOPE;

/// The request's span, as an extension of the request.
#[derive(Clone)]
struct Parent(SpanContext);

pub struct Tracer {
    tracer: SdkTracer,
    propagator: Option<TraceContextPropagator>,
}

/// Ends when it is dropped. Boxed, so that a request's future is no larger for it.
pub struct OpenSpan(Box<Span>);

impl Tracer {
    pub(super) fn new(provider: &SdkTracerProvider, propagates: bool) -> Self {
        Self { tracer: provider.tracer(SCOPE), propagator: propagates.then(TraceContextPropagator::new) }
    }

    pub fn request(&self, request: &mut Request) -> OpenSpan {
        let caller = self
            .propagator
            .as_ref()
            .map(|propagator| propagator.extract(&HeaderExtractor(request.headers())));
        let span = self.start("request", SpanKind::Server, &caller.unwrap_or_default());
        request.extensions_mut().insert(Parent(span.0.span_context().clone()));
        span
    }

    pub fn admission(&self, request: &Extensions) -> Option<OpenSpan> {
        self.child("admission", SpanKind::Internal, request)
    }

    pub fn backend(&self, request: &Extensions) -> Option<OpenSpan> {
        self.child("backend", SpanKind::Client, request)
    }

    /// Makes `span` the parent of the backend's own spans.
    pub fn pass_on(&self, span: &OpenSpan, headers: &mut HeaderMap) {
        let Some(propagator) = &self.propagator else { return };
        propagator.inject_context(&within(span.0.span_context()), &mut HeaderInjector(headers));
        if headers.get("tracestate").is_some_and(|state| state.is_empty()) {
            headers.remove("tracestate");
        }
    }

    fn child(&self, name: &'static str, kind: SpanKind, request: &Extensions) -> Option<OpenSpan> {
        request.get().map(|Parent(parent)| self.start(name, kind, &within(parent)))
    }

    fn start(&self, name: &'static str, kind: SpanKind, parent: &Context) -> OpenSpan {
        OpenSpan(
            self.tracer.span_builder(name).with_kind(kind).start_with_context(&self.tracer, parent).into(),
        )
    }
}

fn within(span: &SpanContext) -> Context {
    Context::new().with_remote_span_context(span.clone())
}

impl OpenSpan {
    /// False if the trace is not sampled.
    pub fn is_recording(&self) -> bool {
        self.0.is_recording()
    }

    pub fn rename(&mut self, name: String) {
        self.0.update_name(name);
    }

    pub fn set(&mut self, name: &'static str, value: impl Into<Value>) {
        self.0.set_attribute(KeyValue::new(name, value));
    }

    pub fn set_status(&mut self, status: StatusCode) {
        self.set("http.response.status_code", i64::from(status.as_u16()));
        if status.is_server_error() {
            self.fail(status.as_str().to_owned());
        }
    }

    pub fn fail(&mut self, kind: impl Into<Value>) {
        self.set("error.type", kind);
        self.0.set_status(Status::error(""));
    }
}
