//! Applying the settings in a request to an object.

use super::Validator;
use crate::domain::values::{Setting, SettingVisitor, Settings, VisitAll};

impl Validator {
    /// `default` has the values for the settings that a replacing request leaves out.
    pub fn settings<'a, S: VisitAll<Apply<'a, S>>>(
        &'a mut self,
        input: S,
        default: &'a S::Object,
        object: &'a mut S::Object,
    ) {
        S::visit_all(&mut Apply { validator: self, input, default, object });
    }
}

pub struct Apply<'a, S: Settings> {
    validator: &'a mut Validator,
    input: S,
    default: &'a S::Object,
    object: &'a mut S::Object,
}

impl<S: Settings, T: Clone + PartialEq> SettingVisitor<S, T> for Apply<'_, S> {
    fn visit(&mut self, setting: Setting<S, T>) {
        let given = (setting.input)(&mut self.input).take();
        let default = (setting.value)(self.default).clone();
        self.validator.field(setting.name, given, default, (setting.value_mut)(self.object));
    }
}
