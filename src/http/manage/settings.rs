//! An object's settings in requests, in answers and in the OpenAPI document.

use std::borrow::Cow;
use std::collections::BTreeSet;

use serde::Serialize;
use serde_json::{Map, Value, json};
use utoipa::openapi::{RefOr, Schema};
use utoipa::{PartialSchema, ToSchema};

use crate::domain::accounts::Role;
use crate::domain::apis::{
    HealthCheck, KeyLocations, Limit, PinnedCertificate, Protocol, SharedBy, Version, WebOrigin,
};
use crate::domain::applications::TokenFormat;
use crate::domain::tokens::Validity;
use crate::domain::values::{
    Description, Markdown, Seconds, Setting, SettingVisitor, Settings, TimeSpan, Timestamp, Visibility,
    VisitAll,
};
use crate::http::shared::{FieldVisitor, FromJson, TokenValidity, typed};

/// Declares the settings as fields of a request's body.
pub fn fields<'a, V, S: VisitAll<InputFields<'a, V, S>>>(input: &'a mut S, visit: &'a mut V) {
    S::visit_all(&mut InputFields { input, visit });
}

pub struct InputFields<'a, V, S> {
    input: &'a mut S,
    visit: &'a mut V,
}

impl<V: FieldVisitor, S: Settings, T: FromJson> SettingVisitor<S, T> for InputFields<'_, V, S> {
    fn visit(&mut self, setting: Setting<S, T>) {
        self.visit.optional(setting.name, (setting.input)(self.input), setting.presentation.doc);
    }
}

/// The fields of an answer other than its object's settings.
pub trait HasSettings: ToSchema {
    type Settings: Settings;

    /// Which of the settings go beside these fields.
    const VISIBILITIES: &[Visibility] = &[Visibility::Everywhere];
}

#[derive(Serialize)]
pub struct WithSettings<V> {
    #[serde(flatten)]
    pub fields: V,
    #[serde(flatten)]
    settings: Map<String, Value>,
}

impl<V: HasSettings> WithSettings<V> {
    pub fn of<'a>(fields: V, object: &'a <V::Settings as Settings>::Object, is_manager: bool) -> Self
    where
        V::Settings: VisitAll<JsonWriter<'a, V::Settings>>,
    {
        let mut write = JsonWriter { object, visibilities: V::VISIBILITIES, is_manager, members: Map::new() };
        V::Settings::visit_all(&mut write);
        Self { fields, settings: write.members }
    }
}

pub struct JsonWriter<'a, S: Settings> {
    object: &'a S::Object,
    visibilities: &'static [Visibility],
    is_manager: bool,
    members: Map<String, Value>,
}

impl<S: Settings, T: ToJson> SettingVisitor<S, T> for JsonWriter<'_, S> {
    fn visit(&mut self, Setting { name, presentation, value, .. }: Setting<S, T>) {
        let may_see = self.is_manager || presentation.visibility != Visibility::ManagersOnly;
        if may_see && self.visibilities.contains(&presentation.visibility) {
            self.members.insert(name.to_owned(), value(self.object).to_json());
        }
    }
}

/// Each setting's name, visibility and schema, and the components that those refer to.
#[derive(Default)]
pub struct Describe {
    settings: Vec<(&'static str, Visibility, Value)>,
    components: Components,
}

type Components = Vec<(String, RefOr<Schema>)>;

impl<S: Settings, T: ToJson> SettingVisitor<S, T> for Describe {
    fn visit(&mut self, Setting { name, presentation, .. }: Setting<S, T>) {
        self.settings.push((name, presentation.visibility, T::describe(&mut self.components)));
    }
}

impl<V: HasSettings<Settings: VisitAll<Describe>>> PartialSchema for WithSettings<V> {
    fn schema() -> RefOr<Schema> {
        let mut described = Describe::default();
        V::Settings::visit_all(&mut described);
        described.settings.retain(|(_, visibility, _)| V::VISIBILITIES.contains(visibility));
        let mut schema = V::schema();
        // With a flattened field, the struct's own properties are the last of several parts.
        let own = match &mut schema {
            RefOr::T(Schema::AllOf(all)) => all.items.last_mut(),
            whole => Some(whole),
        };
        if let Some(RefOr::T(Schema::Object(own))) = own {
            for (name, visibility, mut property) in described.settings {
                if visibility == Visibility::ManagersOnly {
                    property = nullable(property);
                    property["description"] = "Shown only to its managers.".into();
                } else if !property["type"].is_array() && property["oneOf"].is_null() {
                    own.required.push(name.to_owned());
                }
                own.properties.insert(name.to_owned(), typed(property));
            }
        }
        schema
    }
}

impl<V: HasSettings<Settings: VisitAll<Describe>>> ToSchema for WithSettings<V> {
    fn name() -> Cow<'static, str> {
        V::name()
    }

    fn schemas(components: &mut Components) {
        let mut described = Describe::default();
        V::Settings::visit_all(&mut described);
        components.extend(described.components);
        V::schemas(components);
    }
}

/// How a setting's type is written in an answer.
pub trait ToJson: Serialize {
    fn to_json(&self) -> Value {
        json!(self)
    }

    /// Gives its schema, and adds any component that the schema refers to.
    fn describe(components: &mut Components) -> Value;
}

macro_rules! written_as {
    ($($($name:ty),* => $describe:expr;)*) => {$($(
        impl ToJson for $name {
            fn describe(components: &mut Components) -> Value {
                $describe(components)
            }
        }
    )*)*};
}

written_as! {
    bool => |_| json!({"type": "boolean"});
    Limit => |_| json!({"type": "integer", "format": "int64"});
    Description, Markdown, PinnedCertificate, Role, Version, WebOrigin => |_| json!({"type": "string"});
    KeyLocations => |_| json!({"type": "array", "items": {"type": "string"}});
    Protocol, SharedBy, TokenFormat => reference::<Self>;
    Timestamp => |_| json!({"type": "string", "format": "date-time"});
}

impl ToJson for Validity {
    fn to_json(&self) -> Value {
        json!(TokenValidity::from(*self))
    }

    fn describe(components: &mut Components) -> Value {
        reference::<TokenValidity>(components)
    }
}

impl ToJson for Seconds {
    fn to_json(&self) -> Value {
        TimeSpan(self.duration()).to_string().into()
    }

    fn describe(_: &mut Components) -> Value {
        json!({"type": "string", "examples": ["00:00:30"]})
    }
}

impl ToJson for HealthCheck {
    fn to_json(&self) -> Value {
        json!({"path": self.path, "interval": self.interval.to_json(), "from_root": self.from_root})
    }

    fn describe(components: &mut Components) -> Value {
        let properties = json!({"path": {"type": "string"}, "interval": Seconds::describe(components), "from_root": {"type": "boolean"}});
        json!({"type": "object", "required": ["path", "interval", "from_root"], "properties": properties})
    }
}

impl<T: ToJson> ToJson for Option<T> {
    fn to_json(&self) -> Value {
        self.as_ref().map_or(Value::Null, T::to_json)
    }

    fn describe(components: &mut Components) -> Value {
        nullable(T::describe(components))
    }
}

impl<T: ToJson> ToJson for BTreeSet<T> {
    fn describe(components: &mut Components) -> Value {
        json!({"type": "array", "items": T::describe(components)})
    }
}

fn reference<T: ToSchema>(components: &mut Components) -> Value {
    components.push((T::name().into_owned(), T::schema()));
    json!({"$ref": format!("#/components/schemas/{}", T::name())})
}

fn nullable(mut schema: Value) -> Value {
    if schema["type"].is_string() {
        schema["type"] = json!([schema["type"], "null"]);
    } else if schema["$ref"].is_string() {
        schema = json!({"oneOf": [schema, {"type": "null"}]});
    }
    schema
}
