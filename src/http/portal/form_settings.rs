//! An object's settings as the fields of a form.

use std::collections::BTreeSet;
use std::fmt::Display;
use std::str::FromStr;

use super::form_data::FormReader;
use super::ui::Field;
use crate::domain::apis::{HealthCheck, KeyLocations, Limit, PinnedCertificate, Protocol, SharedBy, Version};
use crate::domain::applications::TokenFormat;
use crate::domain::tokens::Validity;
use crate::domain::values::{
    Description, Invalid, Markdown, Seconds, Setting, SettingVisitor, Settings, Timestamp, VisitAll,
};

pub const FOREVER_WARNING: &str = "A token with -1 never expires. Whoever gets hold of it can use it until it is revoked, so keep it to tests.";

/// The fields for one group of settings, filled in from `object`.
pub fn fields<'a, S: VisitAll<Render<'a, S>>>(object: &'a S::Object, group: S::Group) -> Vec<Field> {
    let mut render = Render { object, group, fields: Vec::new() };
    S::visit_all(&mut render);
    render.fields
}

pub struct Render<'a, S: Settings> {
    object: &'a S::Object,
    group: S::Group,
    fields: Vec<Field>,
}

impl<S: Settings, T: FormValue> SettingVisitor<S, T> for Render<'_, S> {
    fn visit(&mut self, Setting { name, presentation, value, .. }: Setting<S, T>) {
        if let Some((label, hint)) = presentation.form.filter(|_| presentation.group == self.group) {
            self.fields.push(value(self.object).field(name, label).hint(hint));
            self.fields.extend(value(self.object).further_fields());
        }
    }
}

/// Reads the settings in `groups` from a form. The other settings are left out, and so keep their values.
pub fn read<'a, 'b, S: VisitAll<Read<'a, 'b, S>>>(form: &'a mut FormReader<'b>, groups: &'a [S::Group]) -> S {
    let mut read = Read { form, groups, input: S::default() };
    S::visit_all(&mut read);
    read.input
}

pub struct Read<'a, 'b, S: Settings> {
    form: &'a mut FormReader<'b>,
    groups: &'a [S::Group],
    input: S,
}

impl<S: Settings, T: FormValue> SettingVisitor<S, T> for Read<'_, '_, S> {
    fn visit(&mut self, Setting { name, presentation, input, .. }: Setting<S, T>) {
        if presentation.form.is_some() && self.groups.contains(&presentation.group) {
            *input(&mut self.input) = T::read(self.form, name);
        }
    }
}

/// How a setting's type is shown in a form, and read back.
pub trait FormValue: Sized {
    fn field(&self, name: &'static str, label: &str) -> Field;

    /// For a value that has several parts.
    fn further_fields(&self) -> Vec<Field> {
        Vec::new()
    }

    fn read(form: &mut FormReader<'_>, name: &str) -> Option<Self>;
}

macro_rules! form_values {
    ($($type:ty: $read:expr, $field:expr;)*) => {$(
        impl FormValue for $type {
            fn field(&self, name: &'static str, label: &str) -> Field {
                let field: fn(&'static str, &str, &Self) -> Field = $field;
                field(name, label, self)
            }

            fn read(form: &mut FormReader<'_>, name: &str) -> Option<Self> {
                let read: fn(&mut FormReader<'_>, &str) -> Option<Self> = $read;
                read(form, name)
            }
        }
    )*};
}

form_values! {
    bool: |form, name| Some(form.flag(name)), |name, label, is_set| Field::flag(name, label, *is_set);
    Description: |form, name| form.text(name), |name, label, text| Field::prose(name, label).value(text);
    Markdown: |form, name| form.text(name), |name, label, text| Field::code(name, label, 22).value(text);
    Version: |form, name| form.optional(name), |name, label, text| Field::line(name, label).required().value(text);
    SharedBy: |form, name| form.optional(name),
        |name, label, choice| Field::select(name, label).choices::<Self>().value(choice);
    TokenFormat: |form, name| form.optional(name),
        |name, label, format| Field::select(name, label).options([(Self::Jwt, "JWT"), (Self::Opaque, "Opaque")]).value(format);
    Validity: |form, name| form.optional(name),
        |name, label, seconds| Field::line(name, label).required().value(i64::from(*seconds)).warning("-1", FOREVER_WARNING);
    Protocol: |form, name| form.optional(name),
        |name, label, protocol| Field::select(name, label).options([(Self::Http, "HTTP"), (Self::Grpc, "gRPC")]).value(protocol);
    KeyLocations: |form, name| Self::checked(form.list(name)?).map_err(|reason| form.reject(name, reason)).ok(),
        |name, label, locations| Field::lines(name, label, locations.iter());
    Option<Seconds>: |form, name| form.clearable(name), |name, label, seconds| Field::line(name, label).values(seconds.map(i64::from));
    Option<Limit>: |form, name| form.clearable(name), |name, label, limit| Field::line(name, label).values(limit.map(i64::from));
    Option<Validity>: |form, name| form.clearable(name), |name, label, seconds| Field::line(name, label).values(seconds.map(i64::from));
    Option<Timestamp>: |form, name| form.clearable(name), |name, label, time| Field::line(name, label).values(time);
    Option<PinnedCertificate>: |form, name| form.clearable(name), |name, label, pem| Field::code(name, label, 6).values(pem);
}

impl<T: Display + FromStr<Err = Invalid> + Ord> FormValue for BTreeSet<T> {
    fn field(&self, name: &'static str, label: &str) -> Field {
        Field::lines(name, label, self)
    }

    fn read(form: &mut FormReader<'_>, name: &str) -> Option<Self> {
        form.list(name).map(Self::from_iter)
    }
}

const CHECK_INTERVAL: &str = "health_check_interval";
const CHECK_FROM_ROOT: &str = "health_check_from_root";

impl FormValue for Option<HealthCheck> {
    fn field(&self, name: &'static str, label: &str) -> Field {
        Field::line(name, label).values(self.as_ref().map(|check| &check.path))
    }

    fn further_fields(&self) -> Vec<Field> {
        let interval = self.as_ref().map_or(HealthCheck::DEFAULT_INTERVAL, |check| check.interval);
        vec![
            Field::line(CHECK_INTERVAL, "Seconds between health checks").value(i64::from(interval)),
            Field::flag(
                CHECK_FROM_ROOT,
                "The health check's path replaces the endpoint's own, and is not appended to it",
                self.as_ref().is_some_and(|check| check.from_root),
            ),
        ]
    }

    fn read(form: &mut FormReader<'_>, name: &str) -> Option<Self> {
        let path = form.clearable(name);
        let interval = form.optional(CHECK_INTERVAL);
        Some(path?.map(|path| HealthCheck::new(path, interval, Some(form.flag(CHECK_FROM_ROOT)))))
    }
}
