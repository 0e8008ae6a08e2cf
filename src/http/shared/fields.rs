//! The fields of a body or a query, declared once for both reading them and describing them.
//!
//! Unlike serde, reading does not stop at the first mistake: every bad field gets a field error.

use serde_json::{Map, Value, json};
use utoipa::openapi::path::{Parameter, ParameterBuilder, ParameterIn};
use utoipa::openapi::{RefOr, Required, Schema};

use super::FromJson;
use crate::service::shared::{Code, FieldError, UpdateMode};

pub trait Fields: Default {
    /// Response fields that a request cannot set. They are ignored, so that a client can send back an object
    /// that it has read. Any other unknown field is an error.
    const READ_ONLY: &[&str] = &[];

    /// Set for another system's format, whose clients may send extra fields.
    const IGNORES_UNKNOWN: bool = false;

    fn fields(&mut self, visit: &mut impl FieldVisitor);
}

impl Fields for () {
    fn fields(&mut self, _: &mut impl FieldVisitor) {}
}

pub trait FieldVisitor {
    fn field<T: FromJson>(
        &mut self,
        name: &'static str,
        is_required: bool,
        slot: &mut Option<T>,
        meaning: &'static str,
    );

    /// Declares a field that is required, except in a PATCH.
    fn required<T: FromJson>(&mut self, name: &'static str, slot: &mut Option<T>, meaning: &'static str) {
        self.field(name, true, slot, meaning);
    }

    fn optional<T: FromJson>(&mut self, name: &'static str, slot: &mut Option<T>, meaning: &'static str) {
        self.field(name, false, slot, meaning);
    }
}

/// Takes the fields out of one object.
pub struct JsonReader<'a> {
    pub members: &'a Map<String, Value>,
    /// The prefix of each field's key in errors, such as `scopes[1].`.
    pub prefix: String,
    pub mode: UpdateMode,
    /// In a query everything is text, numbers too.
    pub is_query: bool,
    pub field_errors: &'a mut Vec<FieldError>,
}

struct Reading<'a> {
    reader: JsonReader<'a>,
    known: Vec<&'static str>,
}

impl JsonReader<'_> {
    pub fn read<T: Fields>(self) -> T {
        let mut fields = T::default();
        let mut reading = Reading { reader: self, known: T::READ_ONLY.to_vec() };
        fields.fields(&mut reading);
        let Reading { reader, known } = reading;
        for name in
            reader.members.keys().filter(|name| !T::IGNORES_UNKNOWN && !known.contains(&name.as_str()))
        {
            reader.field_errors.push(FieldError::at(
                format!("{}{name:.100}", reader.prefix),
                Code::UnknownField,
                "is not known here",
            ));
        }
        fields
    }
}

impl FieldVisitor for Reading<'_> {
    fn field<T: FromJson>(
        &mut self,
        name: &'static str,
        is_required: bool,
        slot: &mut Option<T>,
        _: &'static str,
    ) {
        self.known.push(name);
        let JsonReader { members, prefix, mode, is_query, field_errors } = &mut self.reader;
        let key = format!("{prefix}{name}");
        match members.get(name) {
            Some(Value::String(text)) if *is_query => *slot = T::read_text(text, &key, field_errors),
            Some(value) => *slot = T::read(value, &key, field_errors),
            None if is_required && *mode == UpdateMode::Replace => {
                field_errors.push(FieldError::at(key, Code::Required, "is required"))
            }
            None => {}
        }
    }
}

/// Each field's name, whether it is required, and its schema.
#[derive(Default)]
struct SchemaCollector(Vec<(&'static str, bool, Value)>);

impl FieldVisitor for SchemaCollector {
    fn field<T: FromJson>(
        &mut self,
        name: &'static str,
        is_required: bool,
        _: &mut Option<T>,
        meaning: &'static str,
    ) {
        let mut schema = T::schema();
        if !meaning.is_empty() {
            schema["description"] = meaning.into();
        }
        self.0.push((name, is_required, schema));
    }
}

fn outline<T: Fields>() -> Vec<(&'static str, bool, Value)> {
    let mut outline = SchemaCollector::default();
    T::default().fields(&mut outline);
    outline.0
}

pub fn object_schema<T: Fields>() -> Value {
    let fields = outline::<T>();
    let required: Vec<_> =
        fields.iter().filter(|(_, is_required, _)| *is_required).map(|(name, ..)| *name).collect();
    let properties: Map<_, _> =
        fields.into_iter().map(|(name, _, schema)| (name.to_owned(), schema)).collect();
    json!({"type": "object", "required": required, "properties": properties})
}

pub fn parameters<T: Fields>() -> Vec<Parameter> {
    let parameter = |(name, is_required, schema): (&str, bool, Value)| {
        let required = if is_required { Required::True } else { Required::False };
        let builder = ParameterBuilder::new().name(name).parameter_in(ParameterIn::Query).required(required);
        builder.description(schema["description"].as_str()).schema(Some(typed(schema))).build()
    };
    outline::<T>().into_iter().map(parameter).collect()
}

pub fn typed(schema: Value) -> RefOr<Schema> {
    serde_json::from_value(schema).unwrap_or_else(|_| RefOr::T(Schema::default()))
}

/// Puts bodies into the OpenAPI document, under these names.
macro_rules! bodies {
    ($($body:ty = $name:literal),* $(,)?) => {$(
        impl utoipa::PartialSchema for $body {
            fn schema() -> utoipa::openapi::RefOr<utoipa::openapi::Schema> {
                $crate::http::shared::typed($crate::http::shared::object_schema::<Self>())
            }
        }

        impl utoipa::ToSchema for $body {
            fn name() -> std::borrow::Cow<'static, str> {
                $name.into()
            }
        }
    )*};
}
pub(crate) use bodies;

/// Puts queries into the OpenAPI document.
macro_rules! queries {
    ($($query:ty),*) => {$(
        impl utoipa::IntoParams for $query {
            fn into_params(_: impl Fn() -> Option<utoipa::openapi::path::ParameterIn>) -> Vec<utoipa::openapi::path::Parameter> {
                $crate::http::shared::parameters::<Self>()
            }
        }
    )*};
}
pub(crate) use queries;
