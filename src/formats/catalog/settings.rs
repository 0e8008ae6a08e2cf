//! Reading an object's settings from its entry.

use std::collections::BTreeSet;

use crate::domain::apis::HealthCheck;
use crate::domain::values::{LIST_ITEMS, Setting, SettingVisitor, Settings, VisitAll};
use crate::formats::toml_file::{FromToml, Table};

pub fn read<'a, 'b, S: VisitAll<Read<'a, 'b, S>>>(table: &'a mut Table<'b>) -> S {
    let mut read = Read { table, input: S::default() };
    S::visit_all(&mut read);
    read.input
}

pub struct Read<'a, 'b, S> {
    table: &'a mut Table<'b>,
    input: S,
}

impl<S: Settings, T: FromToml> SettingVisitor<S, T> for Read<'_, '_, S> {
    fn visit(&mut self, setting: Setting<S, T>) {
        *(setting.input)(&mut self.input) = self.table.optional(setting.name);
    }
}

impl<S: Settings, T: FromToml + Ord> SettingVisitor<S, BTreeSet<T>> for Read<'_, '_, S> {
    fn visit(&mut self, setting: Setting<S, BTreeSet<T>>) {
        *(setting.input)(&mut self.input) =
            self.table.list(setting.name, LIST_ITEMS).map(BTreeSet::from_iter);
    }
}

impl<S: Settings> SettingVisitor<S, Option<HealthCheck>> for Read<'_, '_, S> {
    fn visit(&mut self, setting: Setting<S, Option<HealthCheck>>) {
        let read = |table: &mut Table<'_>| {
            let path = table.required("path");
            let interval = table.optional("interval");
            let from_root = table.optional("from_root");
            Some(HealthCheck::new(path?, interval, from_root))
        };
        *(setting.input)(&mut self.input) = self.table.table(setting.name, read).map(Some);
    }
}
