//! Merging the settings that an entry states into its object.

use std::collections::BTreeSet;

use serde::Serialize;

use super::merge::Merge;
use crate::domain::apis::HealthCheck;
use crate::domain::values::{Setting, SettingVisitor, Settings, Text, VisitAll};
use crate::formats::toml_file::FromToml;

impl<'b> Merge<'b> {
    /// `default` supplies the values of settings that were removed from the file.
    pub fn settings<'a, S: VisitAll<MergeSettings<'a, 'b, S>>>(
        &'a mut self,
        stated: &S,
        default: &'a S::Object,
        object: &'a mut S::Object,
    ) {
        S::visit_all(&mut MergeSettings { merge: self, stated: stated.clone(), default, object });
    }
}

pub struct MergeSettings<'a, 'b, S: Settings> {
    merge: &'a mut Merge<'b>,
    stated: S,
    default: &'a S::Object,
    object: &'a mut S::Object,
}

impl<S: Settings, T: FromToml + Serialize + Clone + PartialEq> SettingVisitor<S, T>
    for MergeSettings<'_, '_, S>
{
    fn visit(&mut self, setting: Setting<S, T>) {
        let stated = (setting.input)(&mut self.stated).as_ref();
        let default = (setting.value)(self.default).clone();
        self.merge.field(setting.name, stated, default, (setting.value_mut)(self.object));
    }
}

impl<S: Settings, T: Text + Ord + Clone> SettingVisitor<S, BTreeSet<T>> for MergeSettings<'_, '_, S> {
    fn visit(&mut self, setting: Setting<S, BTreeSet<T>>) {
        let stated = (setting.input)(&mut self.stated).take().map(Vec::from_iter);
        self.merge.plain_set(setting.name, stated.as_deref(), (setting.value_mut)(self.object));
    }
}

impl<S: Settings> SettingVisitor<S, Option<HealthCheck>> for MergeSettings<'_, '_, S> {
    fn visit(&mut self, setting: Setting<S, Option<HealthCheck>>) {
        let stated = (setting.input)(&mut self.stated).take().flatten();
        self.merge.optional(setting.name, stated.as_ref(), (setting.value_mut)(self.object));
    }
}
